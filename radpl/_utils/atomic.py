"""Writes that leave either the old file or the whole new one."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, filterfalse
from pathlib import Path
from typing import BinaryIO

from radpl._utils.drafts import draft_file, is_draft, locked


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of ``path`` once the block ends without an error.

    It keeps the mode and the group of the file that it replaces, and a symbolic link goes on leading to it. A link to
    a read-only file, such as DVC makes into its cache, is itself replaced, by a file with the usual mode.
    """
    target, previous = _destination(Path(path))
    with _draft_beside(target, 0o600 if previous else 0o666) as draft:
        with _synced(draft) as stream:
            yield stream
        if previous:
            _copy_permissions(previous, draft)
        draft.replace(target)


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    with atomic_write(path) as stream:
        stream.write(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode())


def write_new(paths: Iterable[Path], content: bytes, *, modified: float | None = None) -> Path:
    """Write to the first free one of these paths, all in one folder, and return it. Nothing is ever replaced.

    The file appears whole, and with ``modified``, in seconds since 1970, as its time of modification.
    """
    free = filterfalse(os.path.lexists, paths)
    if first := next(free, None):
        with _draft_beside(first) as draft:
            with _synced(draft) as stream:
                stream.write(content)
            if modified is not None:
                os.utime(draft, (modified, modified))
            for path in chain([first], free):
                if _claim(path, draft):
                    return path
    raise FileExistsError("every name for the new file is taken")


def _destination(path: Path) -> tuple[Path, os.stat_result | None]:
    """Return the path to replace, and the status of the file whose permissions are to be kept, if there is one."""
    if not path.is_file():
        return path, None
    status = path.stat()
    is_link = path.is_symlink() or status.st_nlink > 1
    if is_link and not status.st_mode & stat.S_IWUSR:
        return path, None
    return (path.resolve() if path.is_symlink() else path), status


@contextmanager
def _draft_beside(target: Path, mode: int = 0o666) -> Iterator[Path]:
    """Yield a draft in the target's folder. An error names the target, since the user knows of no draft."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft_file(target.parent, mode) as draft:
            yield draft
    except OSError as error:
        if error.errno and (error.filename is None or is_draft(Path(str(error.filename)))):
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    with path.open("wb") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


def _copy_permissions(previous: os.stat_result, path: Path) -> None:
    with suppress(OSError):  # the user may not be in that group
        os.chown(path, -1, previous.st_gid)
    with suppress(OSError):  # FAT has no modes
        path.chmod(stat.S_IMODE(previous.st_mode))


def _claim(path: Path, draft: Path) -> bool:
    """Give the draft this name, unless another process has taken it first. Return whether that was done."""
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:  # the file system has no hard links, so our processes take turns
        with locked(path.parent):
            if os.path.lexists(path):
                return False
            draft.rename(path)
    return True
