"""The files in a folder or an archive, listed in the same order on every file system."""

import os
import re
import shutil
import tarfile
import tempfile
import time
import unicodedata
import weakref
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from radpl._utils.limits import ARCHIVE_ERRORS, check_archive
from radpl.datasets.files.formats import HEAD_BYTES, ZIP, by_name
from radpl.datasets.options import option
from radpl.errors import RadplError

#: A file in a compressed tar is always unpacked if it is smaller than this.
SMALL_BYTES = 2**20
#: A function that takes a file's path and its first bytes, and says whether the file will be read.
Wanted = Callable[[PurePosixPath, bytes], bool]
#: The recycle bins, snapshots and other own folders of Windows, macOS, Linux, Android and file servers.
SYSTEM_FOLDER = re.compile(
    r"(?i:[#@$]recycle(\.bin)?|[#~]snapshots?)|RECYCLER|System Volume Information|FOUND\.\d{3}|lost\+found|LOST\.DIR"
    r"|__MACOSX|Network Trash Folder|Temporary Items|@(eaDir|tmp|sharebin|sharesnap|Recently-Snapshot|__thumb)"
)
#: The number of Deflate64 among the compression methods of a zip file, and the flag of an encrypted file.
DEFLATE64, ENCRYPTED = 9, 0x1


@dataclass(frozen=True)
class Member:
    """A file in a folder or an archive, whose content is read on demand."""

    path: PurePosixPath
    size: int
    #: A function that takes a number of bytes, and returns at most that many from the start of the file.
    fetch: Callable[[int], bytes]
    #: The file on disk, or None for a file in an archive.
    file: Path | None = None
    #: When it was last changed, in seconds since 1970, if that is known.
    modified: float | None = None

    @classmethod
    def of(cls, path: PurePosixPath, content: bytes) -> "Member":
        return cls(path, len(content), partial(_start_of, content))

    @classmethod
    def of_file(cls, file: Path, path: PurePosixPath) -> "Member":
        file = file.absolute()
        if not file.exists():
            return cls(path, 0, partial(_read_file, file), file)
        status = file.stat()
        return cls(path, status.st_size, partial(_read_file, file), file, status.st_mtime)

    def read(self) -> bytes:
        return self.fetch(-1 if self.file else self.size)

    def head(self) -> bytes:
        """Return the first bytes, by which the format is recognised. They are empty if the file cannot be read."""
        try:
            return self.fetch(HEAD_BYTES)
        except (*ARCHIVE_ERRORS, RadplError):
            return b""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a file in an archive with its content, because an open archive cannot go to another process."""
        if self.file:
            return Member, (self.path, self.size, self.fetch, self.file)
        try:
            return Member.of, (self.path, self.read())
        except (*ARCHIVE_ERRORS, RadplError):  # a damaged one, which has been skipped
            return Member.of, (self.path, b"")


@dataclass
class Tree:
    """What a folder or an archive holds."""

    members: list[Member]
    #: The folders in it, including those with no files. An archive need not list the others.
    folders: list[PurePosixPath] = field(default_factory=list)
    #: The folders that could not be opened, each with the cause.
    unreadable: dict[PurePosixPath, str] = field(default_factory=dict)


def _start_of(content: bytes, count: int) -> bytes:
    return content[:count]


def _read_file(file: Path, count: int) -> bytes:
    with file.open("rb") as stream:
        return stream.read(count)


def is_litter(path: PurePosixPath) -> bool:
    """Return whether a file is hidden, or is one that an operating system or an office program leaves behind."""
    return any(part.startswith((".", "~$")) or SYSTEM_FOLDER.fullmatch(part) for part in path.parts)


def list_members(source: Path, encoding: str | None = None) -> list[Member]:
    """List the files of a folder or an archive in natural order, without those in folders that cannot be opened."""
    return list_tree(source, encoding).members


def list_tree(source: Path, encoding: str | None = None, is_wanted: Wanted = lambda path, head: True) -> Tree:
    """List the files and folders of a folder or an archive in natural order.

    ``encoding`` is that of the names in an archive, where the archive does not mark them as UTF-8.
    """
    if source.is_dir():
        tree = Tree([])
        _add_folder(tree, source, PurePosixPath(), frozenset())
    else:
        try:
            is_zip = by_name(source.name) is ZIP
            tree = _zip_tree(source, encoding) if is_zip else _tar_tree(source, encoding, is_wanted)
        except RadplError:
            raise
        except UnicodeError as error:
            raise RadplError(
                f"the file names in the archive are not valid {(encoding or 'utf-8').upper()}. Give their "
                f"{option('encoding')}, such as cp437 or gbk, or unpack the archive and give the folder"
            ) from error
        except (*ARCHIVE_ERRORS, ValueError) as error:
            raise RadplError(f"the archive is damaged or incomplete ({str(error).partition(chr(10))[0]})") from error
    members = sorted(tree.members, key=lambda member: _path_key(member.path))
    return Tree(members, sorted(tree.folders, key=_path_key), dict(sorted(tree.unreadable.items())))


def _path_key(path: PurePosixPath) -> list[tuple[list[str | int], str]]:
    return [natural_key(part) for part in path.parts]


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Return a key for sorting that compares numbers by value, so that s2 comes before s10."""
    pieces = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name


def listed_name(name: str) -> str:
    """Return a name on disk as a listing gives it. A byte that is not UTF-8 becomes an escape, which can be printed."""
    return _composed(name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace"))


def _composed(name: str) -> str:
    """Join accents to their letters, which macOS stores apart."""
    return unicodedata.normalize("NFC", name)


def _archived_path(name: str) -> PurePosixPath:
    """Return the path of a file in an archive. Some archivers on Windows store backslashes."""
    path = PurePosixPath(_composed(name).replace("\\", "/").lstrip("/"))
    if ".." in path.parts:
        raise RadplError(f"the file '{name}' points outside the archive")
    return path


def _add_folder(tree: Tree, folder: Path, prefix: PurePosixPath, ancestors: frozenset[Path]) -> None:
    real = folder.resolve()
    if real in ancestors:  # a link back up the tree
        return
    tree.folders.append(prefix)
    for entry in folder.iterdir():
        path = prefix / listed_name(entry.name)
        try:
            if entry.is_dir():
                _add_folder(tree, entry, path, ancestors | {real})
            elif entry.is_file():
                tree.members.append(Member.of_file(entry, path))
            elif entry.is_symlink() and not entry.exists():  # broken: reading it names the cause
                tree.members.append(Member(path, 0, partial(_read_file, entry)))
        except OSError as error:
            if not is_litter(path):
                tree.unreadable[path] = error.strerror or str(error)


class _OpenArchive:
    """A holder that keeps an archive open for as long as any of its members is in use."""

    def __init__(self, close: Callable[[], None]) -> None:
        weakref.finalize(self, close)

    def read_entry(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo, count: int) -> bytes:
        with archive.open(entry) as stream:
            return stream.read(count)

    def read_range(self, descriptor: int, start: int, size: int, count: int) -> bytes:
        return os.pread(descriptor, min(size, count), start)


def _zip_tree(source: Path, encoding: str | None) -> Tree:
    # Many archivers write UTF-8 names without setting the flag that says so.
    archive = zipfile.ZipFile(source, metadata_encoding=encoding or "utf-8")
    holder, tree = _OpenArchive(archive.close), Tree([])
    check_archive(len(archive.infolist()), sum(entry.file_size for entry in archive.infolist()), source.stat().st_size)
    _check_methods(archive)
    for entry in archive.infolist():
        path = _archived_path(entry.orig_filename)
        if entry.orig_filename.endswith(("/", "\\")):
            tree.folders.append(path)
        else:
            fetch = partial(holder.read_entry, archive, entry)
            modified = time.mktime((*entry.date_time, 0, 0, -1))  # a zip file has local times
            tree.members.append(Member(path, entry.file_size, fetch, modified=modified))
    return tree


def _check_methods(archive: zipfile.ZipFile) -> None:
    """Refuse a zip file whose data is encrypted, or is compressed in a way that Python cannot read.

    Files of unknown formats do not count, such as a film that was large enough for Deflate64.
    """
    entries = [entry for entry in archive.infolist() if by_name(entry.filename)]
    if any(entry.flag_bits & ENCRYPTED for entry in entries):
        raise RadplError("the archive is encrypted; unpack it with its password, and give the folder")
    for method, entry in {entry.compress_type: entry for entry in entries}.items():
        try:
            archive.open(entry).close()
        except NotImplementedError:
            name = "Deflate64" if method == DEFLATE64 else f"method {method}"
            raise RadplError(
                f"the archive is compressed with {name}, which Python cannot read; unpack it, and give the folder"
            ) from None
        except zipfile.BadZipFile:  # this one file is damaged, and is named when it is read
            continue


def _tar_tree(source: Path, encoding: str | None, is_wanted: Wanted) -> Tree:
    """List the files of a tar archive.

    A plain tar is read in place. A compressed one cannot be read out of order, so the wanted files are unpacked, one
    after another, into a single temporary file.
    """
    spool, original = tempfile.TemporaryFile(), source.open("rb")  # noqa: SIM115  (closed with their last member)
    holder = _OpenArchive(partial(_close, spool, original))
    members: dict[PurePosixPath, Member] = {}
    folders = []

    with tarfile.open(fileobj=original, encoding=encoding or "utf-8") as archive:
        for count, entry in enumerate(archive, 1):
            check_archive(count, max(entry.offset_data, spool.tell()) + entry.size, source.stat().st_size)
            # This raises for an invalid name. With errors="strict", tarfile would refuse macOS's binary attributes too.
            entry.name.encode()
            path = _archived_path(entry.name)
            if entry.isfile() and archive.fileobj is original and not entry.issparse():
                fetch = partial(holder.read_range, original.fileno(), entry.offset_data, entry.size)
                members[path] = Member(path, entry.size, fetch, modified=entry.mtime)
            elif entry.isfile() and (content := archive.extractfile(entry)):
                start = spool.tell()
                spool.write(head := content.read(HEAD_BYTES))
                if entry.size < SMALL_BYTES or is_wanted(path, head):
                    shutil.copyfileobj(content, spool)
                fetch = partial(holder.read_range, spool.fileno(), start, spool.tell() - start)
                members[path] = Member(path, entry.size, fetch, modified=entry.mtime)
            elif entry.islnk() and (target := members.get(_archived_path(entry.linkname))):
                members[path] = replace(target, path=path)
            elif entry.issym():
                members[path] = Member(path, 0, _refuse_link)
            elif entry.isdir():
                folders.append(path)
        # tarfile takes a file cut off between two members for a complete one.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("the end marker is missing")
        # The checksum of a compressed stream comes at its very end.
        while archive.fileobj is not original and archive.fileobj.read(SMALL_BYTES):
            check_archive(0, archive.fileobj.tell(), source.stat().st_size)
    spool.flush()
    return Tree(list(members.values()), folders)


def _close(*files: IO[bytes]) -> None:
    for file in files:
        file.close()


def _refuse_link(count: int) -> bytes:
    raise RadplError("it is a symbolic link; pack the archive with `tar --dereference`")
