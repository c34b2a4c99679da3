"""The first step of reading a set: list its files, and sort them into images and other files."""

import re
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from radpl.datasets.dataset import listed
from radpl.datasets.files import formats
from radpl.datasets.files.members import Member, Tree, is_litter, list_tree, listed_name
from radpl.datasets.files.safe_names import REJECTED
from radpl.datasets.files.selection import (
    NON_IMAGES,
    RECORD,
    is_excluded,
    is_record,
    is_unread,
    mask_folders,
    skip_reason,
)
from radpl.datasets.files.shards import are_archives_of_one_set, as_one_tree
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError, at, refuse_stand_in

#: For a word in the name of a file of samples, the words that replace it in the name of the file of its labels.
LABELS_BESIDE = {
    "images": ["labels"],
    "idx3": ["idx1"],
    "x": ["y"],
    "X": ["y", "Y"],
    "data": ["labels"],
    "features": ["labels"],
}
#: Files that only look like data: Kaggle's sample submission, and CIFAR's list of class names.
NO_DATA = re.compile(r"sample_?submission|batches\.meta", re.IGNORECASE)


@dataclass(frozen=True)
class SetFiles:
    """The files of a set, sorted by what they may be used for."""

    #: The folder, archive or file that was listed.
    root: Path
    images: list[Member]
    #: Every file that is not among ``images`` or ``records``, with the reason.
    skipped: list[tuple[Member, str]]
    #: The skipped files that may hold arrays, tables or labels.
    others: list[Member]
    #: The records of a model's guesses, in a folder that a model has sorted.
    records: list[Member]
    #: The folders beside those of the images that are empty, or hold only files that cannot be read as images.
    empty_folders: list[PurePosixPath]
    #: The folders that cannot be opened, which the options allow to leave out.
    unreadable_folders: list[PurePosixPath]

    @property
    def skipped_names(self) -> list[tuple[str, str]]:
        files = [(str(member.path), reason) for member, reason in self.skipped]
        return files + [(str(folder), "folders that cannot be opened") for folder in self.unreadable_folders]

    @property
    def root_name(self) -> str | None:
        """The name of the folder, or that of the archive without its suffix. It is None for any other file."""
        # A link keeps its own name, which resolving it would lose.
        name = listed_name(self.root.resolve().name if self.root.name in ("", "..") else self.root.name)
        if self.root.is_dir():
            return name
        format = formats.by_name(name)
        if format is None or format.kind != "archive":
            return None
        return next(name[: -len(suffix)] for suffix in format.suffixes if name.lower().endswith(suffix))

    def data_files(self) -> list[Member]:
        """Return the files of arrays or tables that hold the samples of a set without images."""
        known = [member for member in self.others if _kind(member) in ("arrays", "table", "compression")]
        if found := [member for member in known if not NO_DATA.search(member.path.name)]:
            # A spreadsheet or a compressed file beside a single one of these is taken to describe it.
            usual = [member for member in found if member.path.suffix.lower() in (".mat", ".npz", ".csv", ".tsv")]
            has_single_arrays = any(formats.ONE_ARRAY.search(member.path.name) for member in found)
            return usual if len(usual) == 1 and not has_single_arrays else found
        if archives := [str(member.path) for member in self.others if _kind(member) == "archive"]:
            raise RadplError(
                f"it holds the archives {listed(archives)}; unpack them into one folder, or give their own paths"
            )
        # A lone file may be a table under any name, but among others it is more likely a read-me.
        n_visible = sum(not is_litter(member.path) for member, _ in self.skipped)
        if len(self.others) == n_visible == 1:
            return self.others
        for member in self.others:
            with at(member.path):
                formats.refuse_pickle(member.head())
        reasons = sorted({reason for _, reason in self.skipped})
        details = f" ({', '.join(reasons)})" if reasons else ""
        raise RadplError(f"it holds no images, arrays or tables among its {len(self.skipped)} files{details}")


def list_files(path: Path, options: ReadOptions, *, labelled: bool) -> SetFiles:
    """List the files of a folder, an archive or a single file. A labelled set skips masks and rejected images."""
    images, skipped, records = [], [], []
    tree = _tree(path, options, labelled=labelled)
    _check_unreadable(tree, options)
    for member in tree.members:
        if is_record(member.path):
            records.append(member)
        elif reason := skip_reason(member, options.exclude):
            skipped.append((member, reason))
        else:
            images.append(member)
    if labelled:
        skipped += [(member, "rejected images") for member in images if REJECTED in member.path.parts]
        images = [member for member in images if REJECTED not in member.path.parts]
        masks = mask_folders(images)
        skipped += [(member, "masks") for member in images if member.path.parent in masks]
        images = [member for member in images if member.path.parent not in masks]
        records += _record_above(path)
    non_images = [member for member, reason in skipped if reason == NON_IMAGES]
    others = [member for member in non_images if not is_excluded(member.path, options.exclude)]
    empty_folders = _empty_folders(tree, images, skipped, options)
    return SetFiles(path, images, skipped, others, records, empty_folders, list(tree.unreadable))


def _check_unreadable(tree: Tree, options: ReadOptions) -> None:
    """Refuse folders that cannot be opened, since they may hold images, unless the options leave them out."""
    unreadable = [folder for folder in tree.unreadable if not is_excluded(folder, options.exclude)]
    if unreadable and not options.skip_bad:
        raise RadplError(
            f"cannot open {listed(list(map(str, unreadable)))} ({tree.unreadable[unreadable[0]]}); change the "
            f"permissions, or go on without them with {option('exclude')} or {option('skip_bad')}"
        )


def _record_above(path: Path) -> list[Member]:
    """Return the record of a model's guesses that lies beside ``path``, if that is one class of a sorted folder."""
    record = path.resolve().parent / RECORD
    return [Member.of_file(record, RECORD)] if path.is_dir() and record.is_file() else []


def _empty_folders(
    tree: Tree, images: list[Member], skipped: list[tuple[Member, str]], options: ReadOptions
) -> list[PurePosixPath]:
    """Find the folders that lie where a class would, and have no images. Images that are left out on purpose count."""
    unread = [member.path.parent for member, reason in skipped if is_unread(reason)]
    filled = {member.path.parent for member, reason in skipped if not is_unread(reason)}
    filled |= {member.path.parent for member in images} | set(tree.unreadable)
    filled |= {parent for folder in filled for parent in folder.parents}
    levels = {folder.parent for folder in {member.path.parent for member in images}}
    return [
        folder
        for folder in dict.fromkeys([*tree.folders, *unread])
        if folder not in filled and folder.parent in levels
        if not (is_litter(folder) or is_excluded(folder, options.exclude) or folder.name == REJECTED)
    ]


def with_labels_file(path: Path) -> list[Path]:
    """Return the file, followed by the file of its labels if it has one beside it, as X.npy has y.npy."""
    if not formats.ONE_ARRAY.search(path.name):
        return [path]
    words = re.split(r"([-_.])", path.name)
    for choice in (0, -1):
        beside = path.with_name("".join(LABELS_BESIDE.get(word, [word])[choice] for word in words))
        if beside != path and beside.is_file():
            return [path, beside]
    return [path]


def _kind(member: Member) -> str | None:
    return formats.kind_by_name(member.path.name)


def _tree(path: Path, options: ReadOptions, *, labelled: bool) -> Tree:
    if not path.exists():
        raise RadplError("no such file or folder")
    if path.is_dir():
        return _folder_tree(path, options)
    if formats.kind_by_name(path.name) == "archive":
        return _archive_tree(path, options)
    files = with_labels_file(path) if labelled else [path]
    return Tree([Member.of_file(file, PurePosixPath(file.name.lstrip("."))) for file in files])


def _folder_tree(folder: Path, options: ReadOptions) -> Tree:
    """List a folder, or the contents of its archives if those are the set."""
    tree = list_tree(folder)
    visible = [member for member in tree.members if not is_litter(member.path)]
    archives = {member.path: member.file for member in visible if member.file and _kind(member) == "archive"}
    if len(visible) == len(archives) == 1:
        (archive,) = archives.values()
        return replace(_archive_tree(archive, options), unreadable=tree.unreadable)
    is_unpacked = any(_kind(member) in ("image", "arrays") for member in visible)
    if is_unpacked or not are_archives_of_one_set(list(archives)):
        return tree
    shards = {name: _archive_tree(file, options).members for name, file in archives.items()}
    beside = [member for member in tree.members if member.path not in archives]
    return Tree([*as_one_tree(shards), *beside], unreadable=tree.unreadable)


def _archive_tree(archive: Path, options: ReadOptions) -> Tree:
    with archive.open("rb") as stream:
        refuse_stand_in(stream.read(formats.HEAD_BYTES), "is not an archive")
    return list_tree(archive, options.encoding, _is_worth_unpacking)


def _is_worth_unpacking(path: PurePosixPath, head: bytes) -> bool:
    """Return whether a large file in a compressed tar may be needed, judging by its name and its start."""
    is_text = b"\0" not in head
    return not is_litter(path) and bool(is_text or formats.by_name(path.name) or formats.by_content(head))
