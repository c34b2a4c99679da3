"""Writes that leave either the old file or the whole new one."""

import os
import uuid
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of ``path`` once the block ends without an error."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    with atomic_write(path) as stream:
        stream.write(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode())


def write_new(paths: Iterable[Path], content: bytes) -> None:
    """To the first of these paths, all in one folder, that is free. Nothing is ever replaced."""
    for path in paths:
        if os.path.lexists(path):
            continue
        draft = path.with_name(f".{uuid.uuid4().hex}.new")
        write_bytes(draft, content)
        try:
            path.touch(exist_ok=False)  # claims the name against another process
            draft.replace(path)
            return
        except FileExistsError:
            continue
        finally:
            draft.unlink(missing_ok=True)


def remove_others(folder: Path, keep: Container[Path]) -> None:
    """Once a folder's new files are in place, delete the files and empty folders that are left over."""
    for path in sorted(folder.rglob("*"), reverse=True):
        if path.is_dir() and not any(path.iterdir()):
            path.rmdir()
        elif path.is_file() and path not in keep:
            path.unlink()
