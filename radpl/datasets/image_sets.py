"""A tree of image files as a data set: which files count, and which class each is in."""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import PurePosixPath

import numpy as np

from radpl._utils.imaging import commonest_size
from radpl.datasets.dataset import Dataset
from radpl.datasets.decoding import IMAGE_SUFFIXES
from radpl.datasets.image_files import checked_images
from radpl.datasets.members import Member
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError

TRAIN_FOLDERS = {"train", "training"}
SPLIT_FOLDERS = TRAIN_FOLDERS | {"test", "testing", "val", "valid", "validation"}
#: Images that public sets ship beside their samples.
COMPANIONS = {
    "ambient-light images": re.compile(r"(^|/)yaleB\d+_P\d+_Ambient\.\w+$", re.IGNORECASE),
    "masks": re.compile(r"(^|/)maps/[^/]+-map\.\w+$", re.IGNORECASE),
}


def is_litter(path: PurePosixPath) -> bool:
    return any(part.startswith(".") or part in ("__MACOSX", "@eaDir") for part in path.parts)


def skip_reason(path: PurePosixPath, exclude: Sequence[str] = ()) -> str | None:
    """Why a file is no sample, as a plural noun."""
    if is_litter(path):
        return "hidden files"
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        return "non-images"
    if any(fnmatch(f"/{path}", f"*/{pattern.strip('/')}{tail}") for pattern in exclude for tail in ("", "/*")):
        return "excluded"
    return next((name for name, pattern in COMPANIONS.items() if pattern.search(str(path))), None)


def read_image_set(members: list[Member], options: ReadOptions, *, labelled: bool) -> Dataset:
    reasons = [skip_reason(member.path, options.exclude) for member in members]
    members = [member for member, reason in zip(members, reasons, strict=True) if reason is None]
    if not members:
        raise RadplError(f"it holds no images ({', '.join(IMAGE_SUFFIXES)}) among its {len(reasons)} files")
    paths = [member.path for member in members]
    labels = _labels(paths, options) if labelled else []
    images = checked_images(members)
    n_sizes = len(set(images.sizes))
    shape = commonest_size(images.sizes)
    splits = [SPLIT_FOLDERS.intersection(part.lower() for part in path.parent.parts) for path in paths]
    return Dataset(
        target=np.array(labels),
        names=[str(path) for path in paths],
        images=images,
        image_shape=(*shape, 3) if options.colour else shape,
        is_test=np.array([not split & TRAIN_FOLDERS for split in splits]) if all(splits) else None,
        skipped=dict(Counter(filter(None, reasons))),
        notes=[f"the commonest of {n_sizes} sizes"] if n_sizes > 1 else [],
    )


def _labels(paths: list[PurePosixPath], options: ReadOptions) -> list[str]:
    if options.label_pattern:
        return [_label_in_name(path, options.label_pattern) for path in paths]
    folders = [tuple(part for part in path.parent.parts if part.lower() not in SPLIT_FOLDERS) for path in paths]
    if len(set(folders)) == 1:
        raise RadplError(
            "all its images are in one folder, so they form one class. Make a folder a class, or read the label "
            f"from names like '{paths[0].name}' with {option('label_pattern')}, for example '^([^_]+)_'"
        )
    folders = _without_common(folders, 0)
    if options.label_level:
        folders = [folder[: options.label_level] for folder in folders]
    distinct = set(folders)
    parents = {folder[:depth] for folder in distinct for depth in range(len(folder))}
    for path, folder in zip(paths, folders, strict=True):
        if folder in parents:
            raise RadplError(
                f"'{path}' lies beside folders of images, so its class is unclear. Move it, leave it out with "
                f"{option('exclude')}, or say how many folder levels name a class with {option('label_level')}"
            )
    folders = _without_common(folders, -1)
    if len({folder[-1:] for folder in folders}) == len(distinct):
        folders = [folder[-1:] for folder in folders]
    return ["/".join(folder) for folder in folders]


def _without_common(folders: list[tuple[str, ...]], end: int) -> list[tuple[str, ...]]:
    """Drop the names that every folder has at its start (0) or its end (-1)."""
    while all(folders) and len({folder[end] for folder in folders}) == 1:
        folders = [folder[:-1] if end else folder[1:] for folder in folders]
    return folders


def _label_in_name(path: PurePosixPath, pattern: str) -> str:
    match = re.search(pattern, str(path) if re.search(r"(?<!\[\^)/", pattern) else path.name)
    label = match and match[min(match.re.groups, 1)]
    if not label:
        raise RadplError(
            f"{option('label_pattern')} '{pattern}' finds no label in '{path}'; "
            f"change it, or leave the file out with {option('exclude')}"
        )
    return label
