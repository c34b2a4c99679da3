"""Copying image files into a folder for each label, without touching anything that a person has put there."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, Self

from radpl._utils.atomic import write_new
from radpl._utils.digest import bytes_digest
from radpl._utils.drafts import locked, remove_abandoned
from radpl._utils.own_files import check_image_folder
from radpl.datasets.files.members import Member, is_litter, list_members
from radpl.datasets.files.safe_names import REJECTED, file_names, folded, folder_names
from radpl.datasets.guesses.record import GuessRecord, composed
from radpl.errors import RadplError


class _Step(NamedTuple):
    """A file to copy or to move, and the path that it gets under the root."""

    file: Member
    digest: str
    target: PurePosixPath


class _Contents:
    """The files that a folder held when sorting began, and the names that are still free in it."""

    def __init__(self, root: Path, reserved: Iterable[PurePosixPath]) -> None:
        self.root = root
        self.files = {member.path: member for member in list_members(root) if not is_litter(member.path)}
        self._by_size = defaultdict(list)
        for member in self.files.values():
            self._by_size[member.size].append(member)
        self.by_digest = cache(self._by_digest)
        self._taken = {folded(str(path)) for path in (*self.files, *reserved)}
        #: For each file name, the numbered names that have not been tried yet. This keeps many files of one name fast.
        self._searches: dict[str, Iterator[str]] = {}

    def free_path(self, folder: str, file: Member) -> PurePosixPath:
        """Return a path in that folder for a copy of the file, and count it as taken."""
        if not (self.root / folder).resolve().is_relative_to(self.root.resolve()):
            raise RadplError(
                f"{self.root / folder} is a link that leads out of {self.root}; remove it, or name another folder"
            )
        names = self._searches.setdefault(folded(f"{folder}/{file.path.name}"), file_names(file.path))
        while True:
            path = PurePosixPath(folder, next(names))
            if folded(str(path)) not in self._taken and not os.path.lexists(self.root / path):
                self._taken.add(folded(str(path)))
                return path

    def release(self, path: PurePosixPath) -> None:
        """Free a name that was reserved. A file that has it by now keeps it."""
        self._taken.discard(folded(str(path)))

    def _by_digest(self, size: int) -> dict[str, list[Member]]:
        """Return the files of one size by their digest. No others need to be read to find an image."""
        found = defaultdict(list)
        for member in self._by_size.get(size, ()):
            found[bytes_digest(member.read())].append(member)
        return found


@dataclass
class Sorter:
    """A context manager that copies images into a folder.

    It locks the folder from its first copy until the ``with`` block ends, so that other runs wait.
    """

    root: Path
    #: Whether copies that nobody has touched are moved to the folder of their new label.
    resort: bool = False
    #: The number of images that were copied into each folder, that were there already, and that were moved.
    copied: Counter[str] = field(default_factory=Counter)
    n_present: int = 0
    n_moved: int = 0
    _locks: ExitStack = field(default_factory=ExitStack)
    #: The digests of the images whose rows in the record this run has renewed. The input may repeat an image.
    _settled: set[str] = field(default_factory=set)

    @classmethod
    def into(cls, root: Path, sources: Iterable[Path], *, resort: bool = False) -> Self:
        root = root.expanduser()
        check_image_folder(root, sources)
        return cls(root, resort)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._locks.close()

    def copy(self, files: Iterable[Member]) -> None:
        """Copy images that have no label into the root itself, unless they are anywhere under it."""
        self.root.mkdir(parents=True, exist_ok=True)
        with locked(self.root.resolve().parent):  # writing a file may need the lock of its own folder
            remove_abandoned(self.root)
            contents = _Contents(self.root, ())
            for file in files:
                digest = bytes_digest(file.read())
                if digest in contents.by_digest(file.size):
                    self.n_present += 1
                else:
                    self._write(_Step(file, digest, contents.free_path("", file)))

    def sort(self, files: Sequence[Member], labels: Iterable[Any], classes: Iterable[Any]) -> None:
        """Copy each image into its label's folder, and record it as a guess. A rejected image has the label None.

        An image that is anywhere under the root is not copied again, so a person's correction is kept. The record is
        written before any file, so that after a crash no guess can be mistaken for a person's label.
        """
        folders, copies, moves = folder_names(classes), list[_Step](), list[_Step]()
        for file, label in zip(files, labels, strict=True):
            folder = REJECTED if label is None else folders[str(label)]
            digest = bytes_digest(file.read())
            present = self._contents.by_digest(file.size).get(digest, [])
            if present or self._is_edited(digest):
                self.n_present += 1
                moves += self._moves(file, digest, present, folder) if self.resort else []
            else:
                self._forget_missing(digest)
                copies.append(_Step(file, digest, self._contents.free_path(folder, file)))
        for step in (*copies, *moves):
            self._record.add(step.target, step.digest)
        self._record.save()
        for step in copies:
            self._write(step)
        if moves:
            self._move(moves)

    def summary(self) -> str:
        line = f"Copied {self.copied.total()} images into {self.root}"
        if n_rejected := self.copied[REJECTED]:
            line += f", {n_rejected} of them into {REJECTED}"
        if self.n_present:
            line += f"; {self.n_present} were there already"
        if self.resort:
            line += f"; moved {self.n_moved} copies that nobody had corrected"
        return line

    @cached_property
    def _record(self) -> GuessRecord:
        """Take the folder's lock, clear up after a run that was killed, and read the record."""
        self.root.mkdir(parents=True, exist_ok=True)
        self._locks.enter_context(locked(self.root))
        for folder in [self.root, *filter(Path.is_dir, self.root.iterdir())]:
            remove_abandoned(folder)
        return GuessRecord(self.root)

    @cached_property
    def _contents(self) -> _Contents:
        return _Contents(self.root, self._record.all_files())

    def _is_edited(self, digest: str) -> bool:
        """Return whether a person has edited an image's copy: it is still in its place, but its content has changed."""
        copies = filter(None, map(self._contents.files.get, self._record.files(digest)))
        return any(not self._record.files(bytes_digest(copy.read())) for copy in copies)

    def _forget_missing(self, digest: str) -> None:
        """Drop an image's rows from the record, since its copies were deleted or a crash kept them from being made."""
        if digest not in self._settled:
            self._settled.add(digest)
            for path in self._record.files(digest):
                self._record.remove(path, digest)
                self._contents.release(path)

    def _moves(self, file: Member, digest: str, present: list[Member], folder: str) -> list[_Step]:
        """Plan to move an image's copies, unless a person has moved, renamed or added one of them."""
        recorded = self._record.files(digest)
        if digest in self._settled or not present or not all(self._is_own(copy, recorded) for copy in present):
            return []
        self._settled.add(digest)
        for path in set(recorded).difference(copy.path for copy in present):  # left by a crash
            self._record.remove(path, digest)
        misplaced = [copy for copy in present if copy.path.parent != composed(PurePosixPath(folder))]
        return [_Step(copy, digest, self._contents.free_path(folder, file)) for copy in misplaced]

    def _is_own(self, copy: Member, recorded: list[PurePosixPath]) -> bool:
        is_inside = (self.root / copy.path).parent.resolve().is_relative_to(self.root.resolve())
        return copy.path in recorded and is_inside

    def _write(self, step: _Step) -> None:
        content = step.file.read()
        if bytes_digest(content) != step.digest:
            raise RadplError(f"{step.file.path} changed while it was being copied; run the command again")
        write_new([self.root / step.target], content, modified=step.file.modified)
        self.copied[step.target.parent.name] += 1

    def _move(self, moves: list[_Step]) -> None:
        """Move copies. The record lists each in both places until it has arrived."""
        try:
            for copy, digest, target in moves:
                assert copy.file is not None
                (self.root / target).parent.mkdir(exist_ok=True)
                copy.file.rename(self.root / target)
                self._record.remove(copy.path, digest)
                del self._contents.files[copy.path]
                self.n_moved += 1
        finally:
            self._record.save()
