"""Reading from a tree of folders which class each image is in, and which part of the set's own split."""

import re
from collections import Counter, defaultdict
from pathlib import PurePosixPath

from radpl.datasets.dataset import listed
from radpl.datasets.files.parts import FILLERS, TEST, TRAIN, part_named
from radpl.datasets.files.safe_names import NO_CLASS, REJECTED, folded
from radpl.datasets.options import option
from radpl.errors import RadplError

Folder = tuple[str, ...]
#: For each folder of images: its path without the folders that name parts, and its part if it has one.
Placement = dict[Folder, tuple[Folder, str | None]]
#: A folder of images with one of these names is a part even if no other part lies beside it.
PLAIN_PARTS = {"train", "training", "test", "testing", "val", "valid", "validation"}
#: Google Takeout puts every photograph into a folder for its year, whether or not it is in an album too.
YEAR_FOLDER = re.compile(r"Photos from \d{4}")
#: Names that say nothing about the images in a folder.
GENERAL_NAME = re.compile(rf"{FILLERS}|photos|pictures", re.IGNORECASE)
#: Patterns for a class at the start or the end of a file's name, with the most cautious first.
PATTERNS = (
    r"^([^_]+)_",
    r"^([^.]+)\.[^.]+\.",
    r"^([^-]+)-",
    r"^(.+)_[^_]+$",
    r"^(.+)-[^-]+$",
    r"^(.+?) *\(\d+\)",
    r"^(\D+?)[ _.-]*\d",
    r"[_-]([^_.-]+)\.[^.]+$",
)


def place(folders: set[Folder], *, has_level: bool) -> Placement:
    """Find the level at which a tree divides into parts, and return each folder's placement.

    A folder's name alone does not make it a part, because `train` can be a class.
    """
    placed: Placement = {}

    def walk(tails: set[Folder], head: Folder, kept: Folder, part: str | None, *, is_divided: bool) -> None:
        children: dict[str, set[Folder]] = defaultdict(set)
        for tail in tails:
            if tail:
                children[tail[0]].add(tail[1:])
            else:
                placed[head] = kept, part
        parts = {} if is_divided else _parts_among(children, is_top=not kept, has_level=has_level)
        for name, below in children.items():
            own = part_named(name)[0]
            is_lone_part = len(children) == 1 and own is not None and (own == part or not is_divided)
            if name in parts:
                walk(below, (*head, name), kept, parts[name], is_divided=True)
            elif is_lone_part and (below != {()} or own == part or name.lower() in PLAIN_PARTS):
                walk(below, (*head, name), kept, own, is_divided=is_divided)
            else:
                # A folder that wraps the whole set is no part of any label.
                is_wrapper = len(children) == 1 and not kept and not is_divided and () not in tails
                walk(below, (*head, name), kept if is_wrapper else (*kept, name), part, is_divided=is_divided)

    walk(folders, (), (), None, is_divided=False)
    return placed


def _parts_among(children: dict[str, set[Folder]], *, is_top: bool, has_level: bool) -> dict[str, str]:
    """Return the part that each of these sibling folders stands for, or nothing if they are not parts."""
    if not has_level and (searched := _search_parts(set(children))):
        return searched
    readings = {name: part_named(name) for name in children}
    anchor = min(
        (name for name in children if readings[name][0]), key=lambda name: readings[name][0] != TRAIN, default=None
    )
    if anchor is None or len(children) < 2:
        return {}
    named = {name: part for name, (part, rest) in readings.items() if part and rest in ("", readings[anchor][1])}
    is_deep, is_split = children[anchor] != {()}, len(set(named.values())) > 1
    if len(named) == len(children) and is_split:
        return {} if is_top and has_level and not is_deep else named
    if not is_deep or readings[anchor][0] != TRAIN or (has_level and not is_split):
        return {}
    classes = {tail[-1] for tail in children[anchor] if tail}
    others = [name for name in children if name not in named]
    alike = [name for name in others if {tail[-1] for tail in children[name] if tail} & classes]
    if not (is_split or alike):
        return {}
    if len(alike) < len(others) or (len(others) > 1 and not is_split):
        stray = next((name for name in others if name not in alike), others[0])
        raise RadplError(
            f"'{anchor}' looks like the training part, but '{stray}' beside it may not belong to the split. Leave it "
            f"out with {option('exclude')}, or if these folders are the classes, give {option('label_level')} as 1"
        )
    return named | {name: readings[name][0] or TEST for name in alike}


def _search_parts(names: set[str]) -> dict[str, str]:
    """Return the parts of a retrieval or re-identification set, which has queries beside a gallery.

    The gallery is the training part, unless another folder is named as that.
    """
    trained = {name for name in names if part_named(name)[0] == TRAIN}
    trained = trained or {name for name in names if name.lower() == "gallery"}
    if not trained or not any(name.lower() in ("query", "queries", "probe") for name in names):
        return {}
    return {name: TRAIN if name in trained else TEST for name in names}


def unlabelled_folders(placed: Placement) -> set[Folder]:
    """Find the folders of test or validation images that are not sorted into the training part's classes."""
    classes = {kept for kept, part in placed.values() if part == TRAIN}
    if len(classes) < 2:
        return set()
    known = {name for kept in classes for name in kept} - set.intersection(*map(set, classes))
    by_top: dict[Folder, list[Folder]] = defaultdict(list)
    for folder, (kept, part) in placed.items():
        if part not in (TRAIN, None):
            by_top[folder[: len(folder) - len(kept)]].append(folder)
    lone = [folders[0] for folders in by_top.values() if len(folders) == 1]
    return {folder for folder in lone if not known.intersection(placed[folder][0])}


def is_no_class(name: str) -> bool:
    """Return whether a folder's name says that its images have no label."""
    return bool(NO_CLASS.fullmatch(name) or YEAR_FOLDER.fullmatch(name) or name == REJECTED)


def class_names(paths: list[PurePosixPath], folders: list[Folder], level: int | None) -> tuple[list[str], list[str]]:
    """Return the label of each image, and notes on how the folders were read.

    ``folders`` gives each image's folder without the names of parts, and these are not all the same. ``level`` is the
    number of folders that name a class, counted from the top, or if it is negative, from the innermost.
    """
    # The work is done once for each folder.
    examples = dict(zip(reversed(folders), reversed(paths), strict=True))
    names = _without_common(list(examples), 0)
    if level and level > 0:
        names = [name[:level] for name in names]
    parents = {name[:depth] for name in names for depth in range(len(name))}
    for path, name in zip(examples.values(), names, strict=True):
        if name in parents:
            raise RadplError(
                f"'{path}' lies beside folders of images, so its class is unclear. Move it, leave it out with "
                f"{option('exclude')}, or say how many folder levels name a class with {option('label_level')}"
            )
    if level and level < 0:
        names = [name[level:] for name in names]
    n_levels = len(names[0])
    if len(set(names)) > 1:
        names = _without_common(names, -1)
    notes = []
    if not level and (nested := max(names, key=len))[1:]:
        _refuse_repeated_subfolders(names, n_dropped=n_levels - len(names[0]))
        notes.append(
            f"subfolders such as '{'/'.join(nested)}' are classes of their own; "
            f"to use the top folders as classes, give {option('label_level')} as 1"
        )
    if len({name[-1:] for name in names}) == len(set(names)):
        names = [name[-1:] for name in names]
    labels = dict(zip(examples, map("/".join, names), strict=True))
    return [labels[folder] for folder in folders], notes


def _refuse_repeated_subfolders(names: list[Folder], n_dropped: int) -> None:
    """Refuse a tree in which folders of one name lie in several places, as no level is then plainly the classes.

    They may be species within camera stations, or sessions within people. A tree of nothing but numbers, such as
    ETH-80's objects within categories, counts afresh in each folder, so its numbers repeat without meaning.
    ``n_dropped`` counts the innermost folders that all classes have, which ``names`` are without.
    """
    if all(part.isdecimal() for name in names for part in name):
        return
    places = defaultdict(list)
    for name in sorted(names):
        places[folded(name[-1])].append(name)
    if repeated := next((own for own in places.values() if len({name[:-1] for name in own}) > 1), None):
        example = max(repeated, key=len)
        raise RadplError(
            f"folders of one name lie in several places, such as {listed(['/'.join(name) for name in repeated])}, so "
            f"the classes are unclear. Give {option('label_level')} as {-1 - n_dropped} if they are the innermost, "
            f"like '{example[-1]}'; as 1 if they are the top folders, like '{example[0]}'; or as {len(example)} if "
            f"each subfolder is a class of its own, like '{'/'.join(example)}'"
        )


def lone_class(paths: list[PurePosixPath]) -> str | None:
    """Return the innermost folder that all the images lie in, unless it has only a general name such as `images`."""
    folders = {path.parent.parts for path in paths}
    shared = [name for name in min(folders) if all(name in folder for folder in folders)]
    return next((name for name in reversed(shared) if not GENERAL_NAME.fullmatch(name)), None)


def _without_common(folders: list[Folder], end: int) -> list[Folder]:
    """Drop the names that every folder has at its start (0) or its end (-1)."""
    while all(folders) and len({folder[end] for folder in folders}) == 1:
        folders = [folder[:-1] if end else folder[1:] for folder in folders]
    return folders


def no_classes(paths: list[PurePosixPath]) -> str:
    """Return the error message for images that are not sorted into class folders."""
    tops = sorted({str(path.parent) for path in paths})
    where = "in one folder" if len(tops) == 1 else f"in the parts {listed(tops)}, with no folder for each class"
    training = [path for path in paths if part_named(path.parent.name)[0] == TRAIN] or paths
    pattern = _fitting_pattern([path.name for path in training])
    by_name = f"read the label from names like '{training[0].name}' with {option('label_pattern')}"
    return (
        f"all its images are {where}, so they form one class. Make a folder for each class, name a file of labels "
        f"with {option('label_table')}, or {by_name}" + (f", for example '{pattern}'" if pattern else "")
    )


def _fitting_pattern(names: list[str]) -> str | None:
    """Suggest a pattern that finds a label in every name, and gives classes of several images."""
    fitting = {}
    for pattern in PATTERNS:
        matches = [re.search(pattern, name) for name in names]
        sizes = Counter(match and match[1] for match in matches)
        if None not in sizes and 2 <= len(sizes) <= len(names) / 2:
            # Prefer words, since a running number makes classes too. Then prefer more classes, so that great_dane is
            # not read as the class `great`.
            is_words = not any(str(label).isdecimal() for label in sizes)
            fitting[pattern] = is_words, is_words and min(sizes.values()) > 1 and len(sizes)
    return max(fitting, key=fitting.__getitem__, default=None)


def find_in_name(path: PurePosixPath, pattern: str) -> str | None:
    """Return the pattern's first group in the file's name, or in its path if the pattern holds a slash."""
    match = re.search(pattern, str(path) if searches_path(pattern) else path.name)
    return match and match[min(match.re.groups, 1)]


def searches_path(pattern: str) -> bool:
    return re.search(r"(?<!\[\^)/", pattern) is not None
