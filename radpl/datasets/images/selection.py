"""Which files of a folder or an archive are images to read."""

import re
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import PurePosixPath

from radpl.datasets import formats
from radpl.datasets.members import Member, is_litter

#: Images that public sets ship beside their samples.
COMPANIONS = {
    "ambient-light images": re.compile(r"(^|/)yaleB\d+_P\d+_Ambient\.\w+$", re.IGNORECASE),
    "masks": re.compile(r"(^|/)maps/[^/]+-map\.\w+$", re.IGNORECASE),
}
#: These hold images by their content, but are no samples. Raw photographs pass for TIFF.
SET_ASIDE = re.compile(r"(\.(bad|bak|old|orig|tmp|part|partial|crdownload|thm)|~)$", re.IGNORECASE)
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
NON_IMAGES = "non-images"


def is_excluded(path: PurePosixPath, exclude: Sequence[str]) -> bool:
    return any(fnmatch(f"/{path}", f"*/{pattern.strip('/')}{tail}") for pattern in exclude for tail in ("", "/*"))


def skip_reason(member: Member, exclude: Sequence[str] = ()) -> str | None:
    """Why a file is no sample, as a plural noun."""
    path, named = member.path, formats.by_name(member.path.name)
    if is_litter(path):
        return "hidden files"
    if path.suffix.lower() in UNREADABLE:
        return f"{path.suffix[1:].upper()} images, which cannot be read"
    if SET_ASIDE.search(path.name):
        return "backups and files marked bad"
    if not formats.is_kind(named or formats.by_content(member.head()), "image"):
        return NON_IMAGES
    if is_excluded(path, exclude):
        return "excluded"
    return next((name for name, pattern in COMPANIONS.items() if pattern.search(str(path))), None)
