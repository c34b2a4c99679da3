"""Copying image files into a folder for each label, without touching anything that is there."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any, Self

from radpl._utils.atomic import write_new
from radpl._utils.digest import bytes_digest
from radpl.datasets.members import Member, is_litter, list_members
from radpl.errors import RadplError

#: The folder of the images that got no label. It is never read as a class.
REJECTED = "_radpl_rejected"
#: What some file system reads as a path, refuses or drops.
UNSAFE = re.compile(r'[\x00-\x1f/\\:*?"<>|\ud800-\udfff]|[. ]$')
DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
MAX_NAME_BYTES = 200


def folder_names(labels: Iterable[Any]) -> dict[str, str]:
    """A folder's name for each label, by the label's text. They differ even where case and accents do not count."""
    names, taken = {}, {REJECTED}
    for label in map(str, labels):
        names[label] = next(name for name in _numbered(_safe(label), "") if _folded(name) not in taken)
        taken.add(_folded(names[label]))
    return names


@dataclass
class Sorter:
    root: Path
    #: The files that were there at the start, by their size.
    earlier: dict[int, list[Member]]
    #: How many were copied into each folder, and how many were there already.
    copied: Counter[str] = field(default_factory=Counter)
    n_present: int = 0

    def __post_init__(self) -> None:
        self._digests = cache(self._digests_of_size)

    @classmethod
    def into(cls, root: Path, sources: Iterable[Path]) -> Self:
        root = root.expanduser()
        if not (nearest := next(filter(Path.exists, [root.resolve(), *root.resolve().parents]))).is_dir():
            raise RadplError(f"{root} cannot take the copies, since {nearest} is a file")
        for source in sources:
            if root.resolve().is_relative_to(source.expanduser().resolve()):
                raise RadplError(f"{root} lies within {source}, so the copies would join it; name a folder beside it")
        earlier = defaultdict(list)
        for member in list_members(root) if root.exists() else ():
            if not is_litter(member.path):
                earlier[member.size].append(member)
        return cls(root, earlier)

    def copy(self, file: Member, folder: str = "") -> None:
        """An image that was anywhere under the root is not copied again, so a correction stands."""
        content = file.read()
        if bytes_digest(content) in self._digests(len(content)):
            self.n_present += 1
            return
        target = self.root / folder
        if not target.resolve().is_relative_to(self.root.resolve()):
            raise RadplError(f"{target} is a link that leads out of {self.root}; remove it, or name another folder")
        stem, suffix = _safe(file.path.stem), UNSAFE.sub(_escaped, file.path.suffix[:20])
        write_new((target / name for name in _numbered(stem, suffix)), content)
        self.copied[folder] += 1

    def summary(self) -> str:
        line = f"Copied {self.copied.total()} images into {self.root}"
        if n_rejected := self.copied[REJECTED]:
            line += f", {n_rejected} of them into {REJECTED}"
        return f"{line}; {self.n_present} were there already" if self.n_present else line

    def _digests_of_size(self, size: int) -> set[str]:
        return {bytes_digest(member.read()) for member in self.earlier.get(size, ())}


def _safe(name: str) -> str:
    """With %XX for a character that is unsafe, or that would hide the file from a reader."""
    name = UNSAFE.sub(_escaped, name).encode()[:MAX_NAME_BYTES].decode(errors="ignore")
    name = UNSAFE.sub(_escaped, name) or "_"  # cutting it may leave a dot at its end
    if is_litter(PurePosixPath(name)) or DEVICE.fullmatch(name):
        return f"%{ord(name[0]):02X}{name[1:]}"
    return name


def _escaped(match: re.Match[str]) -> str:
    return f"%{ord(match[0]):02X}"


def _numbered(stem: str, suffix: str) -> Iterator[str]:
    yield f"{stem}{suffix}"
    for number in count(2):
        yield f"{stem} ({number}){suffix}"


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
