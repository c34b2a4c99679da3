"""Turning labels and file names into names that every file system accepts, and folder names back into labels."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, count
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from radpl.datasets.files.members import is_litter

#: The folder of the images that got no label. It is never read as a class.
REJECTED = "_radpl_rejected"
#: The usual names for a folder of images that have no label yet.
NO_CLASS = re.compile(r"_*(no[_ -]?label|un[_ -]?labell?ed)_*", re.IGNORECASE)
#: Characters that some file system takes for a separator, refuses or drops.
UNSAFE = re.compile(r'[\x00-\x1f/\\:*?"<>|\ud800-\udfff]|[. ]$')
#: In a label, a per cent sign that would be read as an escape needs one too.
UNSAFE_IN_LABEL = re.compile(rf"{UNSAFE.pattern}|%(?=[0-9A-Fa-f]{{2}})")
DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
#: A stem is shorter than a whole name, to leave room for a number and a suffix.
MAX_NAME_BYTES, MAX_STEM_BYTES, MAX_SUFFIX = 255, 200, 20


def folder_names(labels: Iterable[Any]) -> dict[str, str]:
    """Return a folder name for each label. The names differ even on a file system that ignores case.

    ``label_of`` gives each label back, unless it is empty or too long for a name.
    """
    names, taken = {}, {REJECTED}
    for label in map(str, labels):
        whole = filter(_is_read_as_class, _spellings(label))
        shortened = _numbered(_safe_stem(label), "")
        names[label] = next(name for name in chain(whole, shortened) if folded(name) not in taken)
        taken.add(folded(names[label]))
    return names


@lru_cache(maxsize=1024)
def label_of(folder: str) -> str:
    """Return the label that a folder's name stands for. Escapes that ``folder_names`` would not write are kept."""
    label = unquote(folder)
    return label if folder in _spellings(label) else folder


def file_names(path: PurePosixPath) -> Iterator[str]:
    """Yield the names that a copy of the file may have: `a.jpg`, `a (2).jpg` and so on."""
    return _numbered(_safe_stem(path.stem), UNSAFE.sub(_escaped_match, path.suffix[:MAX_SUFFIX]))


def folded(name: str) -> str:
    """Return the name in a form that ignores case and the way accents are stored, as some file systems do."""
    return unicodedata.normalize("NFC", name).casefold()


def _spellings(label: str) -> Iterator[str]:
    """Yield possible folder names for a label: first with only its unsafe characters escaped, then with more."""
    for length in range(min(len(label), MAX_NAME_BYTES) + 1):
        yield _escaped(label[:length]) + UNSAFE_IN_LABEL.sub(_escaped_match, label[length:])


def _is_read_as_class(name: str) -> bool:
    return 0 < len(name.encode()) <= MAX_NAME_BYTES and not (_is_reserved(name) or NO_CLASS.fullmatch(name))


def _is_reserved(name: str) -> bool:
    return is_litter(PurePosixPath(name)) or DEVICE.fullmatch(name) is not None


def _safe_stem(stem: str) -> str:
    """Shorten a name, and escape each character that is unsafe or that would hide the file from a reader."""
    stem = UNSAFE.sub(_escaped_match, stem).encode()[:MAX_STEM_BYTES].decode(errors="ignore")
    stem = UNSAFE.sub(_escaped_match, stem) or "_"  # cutting it may leave a dot at its end
    return _escaped(stem[0]) + stem[1:] if _is_reserved(stem) else stem


def _escaped(text: str) -> str:
    return "".join(f"%{byte:02X}" for byte in text.encode(errors="surrogatepass"))


def _escaped_match(match: re.Match[str]) -> str:
    return _escaped(match[0])


def _numbered(stem: str, suffix: str) -> Iterator[str]:
    yield f"{stem}{suffix}"
    for number in count(2):
        yield f"{stem} ({number}){suffix}"
