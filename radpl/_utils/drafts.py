"""Temporary files and folders, which a later process deletes if their own was killed.

A process holds a lock on each of its drafts. The system frees it when the process dies, so a draft that can be
locked is abandoned.
"""

import fcntl
import os
import re
import shutil
import tempfile
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: The drafts of earlier releases have no prefix.
DRAFT_NAME = re.compile(r"\.(radpl-)?[0-9a-f]{32}\.(partial|new)")
#: A folder is searched so seldom that a draft costs about this many names, however many files it holds.
NAMES_PER_DRAFT = 10

_drafts_until_search: Counter[Path] = Counter()


@contextmanager
def draft_file(folder: Path, mode: int = 0o666) -> Iterator[Path]:
    """Yield a new, empty file in ``folder``, and delete it afterwards unless it has been renamed."""
    with _draft(folder, lambda path: path.touch(mode, exist_ok=False)) as path:
        yield path


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Yield a new, private folder in ``parent`` or in the system's temporary folder, and delete it afterwards."""
    with _draft(parent or Path(tempfile.gettempdir()), lambda path: path.mkdir(0o700)) as path:
        yield path


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the system's lock on a file or a folder, once no other process or thread does."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        with suppress(OSError):  # where a file system has no locks, no draft counts as abandoned either
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def is_draft(path: Path) -> bool:
    """Return whether the path has the name of one of our temporary files or folders."""
    return DRAFT_NAME.fullmatch(path.name) is not None


def remove_abandoned(folder: Path) -> None:
    """Delete the drafts that this user's killed processes have left in a folder."""
    with suppress(OSError):  # a folder may allow writing but not listing
        names = os.listdir(folder)  # noqa: PTH208  (a Path for each name takes ten times as long)
        _drafts_until_search[folder] = len(names) // NAMES_PER_DRAFT
        for name in filter(DRAFT_NAME.fullmatch, names):
            with suppress(OSError):  # it is in use, or gone
                _remove_unless_locked(folder / name)


@contextmanager
def _draft(folder: Path, create: Callable[[Path], None]) -> Iterator[Path]:
    _drafts_until_search[folder] -= 1
    if _drafts_until_search[folder] < 0:
        remove_abandoned(folder)
    while True:
        path, is_ours = folder / f".radpl-{uuid.uuid4().hex}.partial", False
        create(path)
        try:
            with locked(path):
                # Until it was locked, another process could take it for abandoned.
                if is_ours := path.exists():
                    yield path
                    return
        except FileNotFoundError:
            if is_ours:
                raise
        finally:
            _remove(path)


def _remove_unless_locked(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        if os.fstat(descriptor).st_uid == os.getuid():
            _remove(path)
    finally:
        os.close(descriptor)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
