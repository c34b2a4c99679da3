"""Paths for files that are passed on: they lead to the same place on their own machine, but name no folder.

Each folder's name is replaced by two bytes of its digest, as in ``/#4ea1/#9c07/train``.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

MASK = re.compile(r"#[0-9a-f]{4}")


def masked(path: str | os.PathLike[str]) -> str:
    """Return the absolute path with every name but the last masked."""
    whole = Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100  (resolve() would rename a link)
    return str(Path(whole.anchor, *map(_mask, whole.parts[1:-1]), whole.name))


def unmasked(path: str) -> str:
    """Return the path that was masked if it exists on this machine, and otherwise the path as it is."""
    if not any(map(MASK.fullmatch, Path(path).parts)):
        return path
    same = (str(place) for place in places_of(path, [Path.home()]) if masked(place) == path)
    return next(same, path)


def places_of(path: str, near: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield the files or folders that a masked or plain path may stand for. The caller has to check their content.

    The first is where it was. The others end as the path does, and start at the folders ``near``, at the current one,
    or above those: that is where it is after a move together with one of them.
    """
    names = Path(path).parts[Path(path).is_absolute() :]
    folders = [folder.absolute() for folder in (*near, Path())]
    starts = dict.fromkeys(start for folder in folders for start in (folder, *folder.parents))
    endings = [names[first:] for first in range(len(names))]
    seen = set()
    for ending, start in [(names, Path(Path(path).anchor)), *product(endings, starts)]:
        for place in _followed(start, ending):
            if place not in seen:
                seen.add(place)
                yield place


def _followed(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    if not names:
        if os.path.exists(folder):  # noqa: PTH110  (Path.exists() raises for a folder that is closed to us)
            yield folder
        return
    children = [names[0]]
    if MASK.fullmatch(names[0]):
        children = []
        with suppress(OSError):  # it is no folder, or may not be listed
            children = [name for name in os.listdir(folder) if _mask(name) == names[0]]  # noqa: PTH208
    for child in sorted(children):
        yield from _followed(folder / child, names[1:])


def _mask(name: str) -> str:
    return name if MASK.fullmatch(name) else f"#{hashlib.sha256(os.fsencode(name)).hexdigest()[:4]}"
