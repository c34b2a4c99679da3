"""The form in which every reader of label files returns what it found."""

from dataclasses import dataclass
from typing import NamedTuple


class Entry(NamedTuple):
    """What a label file says about one image."""

    #: The image as the file refers to it: by a name, a path or a URL.
    image: str
    #: The image's labels, if it has any. Only an image with exactly one can be used.
    labels: list[str]
    #: Where the entry is in the file, such as "line 3".
    place: str
    part: str | None = None
    group: str | None = None
    #: For a table of predictions: whether the label is still the model's guess, and the digest of the image file.
    is_guess: bool = False
    digest: str | None = None


@dataclass(frozen=True)
class Listing:
    """All the entries of one label file."""

    #: The column or field that holds the labels, in words for a message.
    source: str
    entries: list[Entry]
    #: Whether the format, a heading or an option says that these are the labels.
    is_explicit: bool = True
