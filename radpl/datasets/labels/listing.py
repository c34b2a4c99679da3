"""What every reader of labels gives."""

from dataclasses import dataclass
from typing import NamedTuple


class Entry(NamedTuple):
    #: As the file calls it: a name, a path or an address.
    image: str
    #: Empty for an image that has not been labelled. It can be used only with exactly one.
    labels: list[str]
    #: Where it stands in the file, such as "line 3".
    place: str
    part: str | None = None
    group: str | None = None
    #: In a model's answers: whether the label is still its guess, and the digest of the file that it was given to.
    is_guess: bool = False
    digest: str | None = None


@dataclass(frozen=True)
class Listing:
    #: What in the file holds the labels.
    source: str
    entries: list[Entry]
    #: Whether its form, a heading or an option says that these are the labels.
    is_explicit: bool = True
