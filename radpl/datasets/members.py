"""The files of a folder or an archive, in an order that no file system decides."""

import os
import re
import shutil
import tarfile
import tempfile
import time
import unicodedata
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from radpl._utils.limits import ARCHIVE_ERRORS, check_archive
from radpl.datasets.formats import HEAD_BYTES
from radpl.errors import RadplError

#: A smaller member of a compressed tar is kept without asking whether it is needed.
SMALL_BYTES = 2**20
#: Given a member's path and its first bytes, says whether it will be read.
Wanted = Callable[[PurePosixPath, bytes], bool]


@dataclass(frozen=True)
class Member:
    path: PurePosixPath
    size: int
    #: Given a number of bytes, returns at most that many from the start.
    fetch: Callable[[int], bytes]
    #: Where it is on disk, unless it is in an archive.
    file: Path | None = None
    #: Whether its name is not UTF-8, and no encoding was given for it.
    is_name_guessed: bool = False
    #: When it was last changed, in seconds since 1970, if that is known.
    modified: float | None = None

    @classmethod
    def of(cls, path: PurePosixPath, content: bytes) -> "Member":
        return cls(path, len(content), partial(_start_of, content))

    @classmethod
    def of_file(cls, file: Path, path: PurePosixPath, *, is_name_guessed: bool = False) -> "Member":
        file = file.absolute()
        if not file.exists():
            return cls(path, 0, partial(_read_file, file), file, is_name_guessed)
        status = file.stat()
        return cls(path, status.st_size, partial(_read_file, file), file, is_name_guessed, status.st_mtime)

    def read(self) -> bytes:
        return self.fetch(-1 if self.file else self.size)

    def head(self) -> bytes:
        """Enough to know its kind by; empty if it cannot be read."""
        try:
            return self.fetch(HEAD_BYTES)
        except (*ARCHIVE_ERRORS, RadplError):
            return b""

    def __reduce__(self) -> tuple[Any, ...]:
        """An open archive cannot go to another process, so its member takes its content along."""
        if self.file:
            return Member, (self.path, self.size, self.fetch, self.file)
        try:
            return Member.of, (self.path, self.read())
        except (*ARCHIVE_ERRORS, RadplError):  # a damaged one, which has been skipped
            return Member.of, (self.path, b"")


def _start_of(content: bytes, count: int) -> bytes:
    return content[:count]


def _read_file(file: Path, count: int) -> bytes:
    with file.open("rb") as stream:
        return stream.read(count)


def is_litter(path: PurePosixPath) -> bool:
    return any(part.startswith((".", "~$")) or part in ("__MACOSX", "@eaDir") for part in path.parts)


def list_members(
    source: Path, encoding: str | None = None, is_wanted: Wanted = lambda path, head: True
) -> list[Member]:
    """``encoding`` is that of the names that are not UTF-8."""
    if source.is_dir():
        members = list(_folder_members(source, PurePosixPath(), frozenset(), encoding))
    else:
        try:
            is_zip = source.suffix.lower() == ".zip"
            members = _zip_members(source, encoding) if is_zip else _tar_members(source, encoding, is_wanted)
        except RadplError:
            raise
        except (*ARCHIVE_ERRORS, ValueError) as error:
            raise RadplError(f"the archive is damaged or incomplete ({str(error).partition(chr(10))[0]})") from error
    return sorted(members, key=lambda member: [natural_key(part) for part in member.path.parts])


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts s2 before s10."""
    pieces = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name


def _decoded(name: bytes, encoding: str | None, fallback: str = "utf-8") -> tuple[str, bool]:
    """A name as text, and whether its encoding had to be guessed. macOS stores accents apart from their letters."""
    for codec in filter(None, ("utf-8", encoding)):
        with suppress(UnicodeError):
            return unicodedata.normalize("NFC", name.decode(codec)), False
    return name.decode(fallback, "backslashreplace"), True


def _archived_path(name: str) -> PurePosixPath:
    # Some Windows archivers store backslashes. One before "x" stands for a byte that could not be decoded.
    path = PurePosixPath(re.sub(r"\\(?!x[89a-f][0-9a-f])", "/", name).lstrip("/"))
    if ".." in path.parts:
        raise RadplError(f"the member '{name}' points outside the archive")
    return path


def _folder_members(
    folder: Path, prefix: PurePosixPath, ancestors: frozenset[Path], encoding: str | None, is_guessed: bool = False
) -> Iterator[Member]:
    real = folder.resolve()
    if real in ancestors:  # a link back up the tree
        return
    for entry in folder.iterdir():
        name, is_own_guessed = _decoded(entry.name.encode("utf-8", "surrogateescape"), encoding)
        if entry.is_dir():
            yield from _folder_members(entry, prefix / name, ancestors | {real}, encoding, is_guessed or is_own_guessed)
        elif entry.is_file():
            yield Member.of_file(entry, prefix / name, is_name_guessed=is_guessed or is_own_guessed)
        elif entry.is_symlink() and not entry.exists():  # broken: reading it names the cause
            yield Member(prefix / name, 0, partial(_read_file, entry))


class _OpenArchive:
    """Keeps a file open for as long as any of its members is in use."""

    def __init__(self, close: Callable[[], None]) -> None:
        weakref.finalize(self, close)

    def read_entry(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo, count: int) -> bytes:
        with archive.open(entry) as stream:
            return stream.read(count)

    def read_range(self, descriptor: int, start: int, size: int, count: int) -> bytes:
        return os.pread(descriptor, min(size, count), start)


def _zip_members(source: Path, encoding: str | None) -> list[Member]:
    archive = zipfile.ZipFile(source)
    holder, members = _OpenArchive(archive.close), []
    check_archive(len(archive.infolist()), sum(entry.file_size for entry in archive.infolist()), source.stat().st_size)
    # Many archivers write UTF-8 names without setting the flag that says so. A short legacy name can pass for
    # UTF-8 too, so the names decide together.
    unflagged = {
        entry: entry.orig_filename.encode("cp437") for entry in archive.infolist() if not entry.flag_bits & 0x800
    }
    is_legacy = _decoded(b"/".join(unflagged.values()), None)[1]
    for entry in archive.infolist():
        raw = unflagged.get(entry) or entry.orig_filename.encode()
        if entry in unflagged and is_legacy and encoding:
            raw = raw.decode(encoding, "backslashreplace").encode()
        name, is_guessed = _decoded(raw, None, "cp437")
        if not name.endswith(("/", "\\")):
            fetch = partial(holder.read_entry, archive, entry)
            modified = time.mktime((*entry.date_time, 0, 0, -1))  # a zip file has local times
            members.append(
                Member(_archived_path(name), entry.file_size, fetch, is_name_guessed=is_guessed, modified=modified)
            )
    return members


def _tar_members(source: Path, encoding: str | None, is_wanted: Wanted) -> list[Member]:
    """A plain tar is read in place. A compressed one cannot be read out of order, so what is wanted of it goes
    end to end into one nameless file.
    """
    spool, original = tempfile.TemporaryFile(), source.open("rb")  # noqa: SIM115  (closed with their last member)
    holder = _OpenArchive(partial(_close, spool, original))
    members: dict[PurePosixPath, Member] = {}

    def path_of(name: str) -> tuple[PurePosixPath, bool]:
        text, is_guessed = _decoded(name.encode("utf-8", "surrogateescape"), encoding)
        return _archived_path(text), is_guessed

    with tarfile.open(fileobj=original, encoding="utf-8") as archive:
        for count, entry in enumerate(archive, 1):
            check_archive(count, max(entry.offset_data, spool.tell()) + entry.size, source.stat().st_size)
            path, is_guessed = path_of(entry.name)
            if entry.isfile() and archive.fileobj is original and not entry.issparse():
                fetch = partial(holder.read_range, original.fileno(), entry.offset_data, entry.size)
                members[path] = Member(path, entry.size, fetch, is_name_guessed=is_guessed, modified=entry.mtime)
            elif entry.isfile() and (content := archive.extractfile(entry)):
                start = spool.tell()
                spool.write(head := content.read(HEAD_BYTES))
                if entry.size < SMALL_BYTES or is_wanted(path, head):
                    shutil.copyfileobj(content, spool)
                fetch = partial(holder.read_range, spool.fileno(), start, spool.tell() - start)
                members[path] = Member(path, entry.size, fetch, is_name_guessed=is_guessed, modified=entry.mtime)
            elif entry.islnk() and (target := members.get(path_of(entry.linkname)[0])):
                members[path] = replace(target, path=path)
            elif entry.issym():
                members[path] = Member(path, 0, _refuse_link)
        # tarfile takes a file cut off between two members for a complete one.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("the end marker is missing")
        # The checksum of a compressed stream comes at its very end.
        while archive.fileobj is not original and archive.fileobj.read(SMALL_BYTES):
            check_archive(0, archive.fileobj.tell(), source.stat().st_size)
    spool.flush()
    return list(members.values())


def _close(*files: IO[bytes]) -> None:
    for file in files:
        file.close()


def _refuse_link(count: int) -> bytes:
    raise RadplError("it is a symbolic link; pack the archive with `tar --dereference`")
