"""Deciding which files of a folder or an archive are images to read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import PurePosixPath

import numpy as np

from radpl.datasets.files import formats
from radpl.datasets.files.members import Member, is_litter
from radpl.errors import RadplError
from radpl.images.decoding import CHECKING_SIDE, decode
from radpl.images.pixels import to_grey

#: Images that public sets ship beside their samples.
COMPANIONS = {
    "ambient-light images": re.compile(r"(^|/)yaleB\d+_P\d+_Ambient\.\w+$", re.IGNORECASE),
    "masks": re.compile(r"(^|/)(maps/[^/]+-map|ground_truth/.+_mask)\.\w+$", re.IGNORECASE),
}
#: Backups, unfinished downloads and thumbnails. They hold images, but are not samples.
SET_ASIDE = re.compile(r"(\.(bad|bak|old|orig|tmp|part|partial|crdownload|thm)|~)$", re.IGNORECASE)
#: Image formats that cannot be read. They go by their suffix, because raw photographs look like TIFF files.
UNREADABLE = {
    ".arw",
    ".cr2",
    ".cr3",
    ".dng",
    ".nef",
    ".orf",
    ".raf",
    ".rw2",
    ".dcm",
    ".exr",
    ".jp2",
    ".jxl",
    ".psd",
    ".svg",
}
#: The file in a sorted folder that lists the copies which a model put there.
RECORD = PurePosixPath("_radpl_guesses.csv")
NON_IMAGES, HIDDEN, CANNOT_BE_READ = "non-images", "hidden files", "which cannot be read"
MASK_FOLDER = re.compile(
    r"mask|trimap|segment|annotation|ground.?truth|(^|[/_ -])(gt|seg|labels?)([/_ -]|$)", re.IGNORECASE
)
#: An image may be a mask if this many grey levels cover this share of its pixels.
MASK_LEVELS, MASK_SHARE = 8, 0.9


def is_record(path: PurePosixPath) -> bool:
    """Return whether a file is a record of a model's guesses, or a copy of one, perhaps saved as a workbook."""
    return RECORD.stem in path.name and formats.kind_by_name(path.name) == "table" and not is_litter(path)


def is_excluded(path: PurePosixPath, exclude: Sequence[str]) -> bool:
    return any(fnmatch(f"/{path}", f"*/{pattern.strip('/')}{tail}") for pattern in exclude for tail in ("", "/*"))


def skip_reason(member: Member, exclude: Sequence[str] = ()) -> str | None:
    """Return why a file is skipped, as a plural noun such as "hidden files", or None for an image to read."""
    path = member.path
    if is_litter(path):
        return HIDDEN
    if path.suffix.lower() in UNREADABLE:
        return f"{path.suffix[1:].upper()} images, {CANNOT_BE_READ}"
    if SET_ASIDE.search(path.name):
        return "backups and files marked bad"
    format = formats.by_name(path.name) or formats.by_content(member.head())
    if format is None or format.kind != "image":
        return NON_IMAGES
    if is_excluded(path, exclude):
        return "excluded"
    return next((name for name, pattern in COMPANIONS.items() if pattern.search(str(path))), None)


def is_unread(reason: str) -> bool:
    """Return whether the files that are skipped for this reason are hidden, or are no images that can be read."""
    return reason in (NON_IMAGES, HIDDEN) or reason.endswith(CANNOT_BE_READ)


def mask_folders(images: list[Member]) -> set[PurePosixPath]:
    """Find the folders of segmentation masks.

    Both the name and the content must fit, because `mask` can be a class of faces, and line drawings have few grey
    levels too.
    """
    folders = defaultdict(list)
    for member in images:
        folders[member.path.parent].append(member)
    named = {folder for folder in folders if MASK_FOLDER.search(str(folder))}
    others = [members[0] for folder, members in folders.items() if folder not in named]
    if not named or all(map(_is_flat, others[:3])):
        return set()
    return {folder for folder in named if all(map(_is_flat, folders[folder][:3]))}


def _is_flat(member: Member) -> bool:
    """Return whether a few grey levels cover most of an image."""
    try:
        pixels = to_grey(decode(str(member.path), member.read, CHECKING_SIDE).pixels)
    except RadplError:  # it is named when the set is read
        return False
    counts = np.sort(np.unique(pixels, return_counts=True)[1])
    return bool(counts[-MASK_LEVELS:].sum() >= MASK_SHARE * pixels.size)
