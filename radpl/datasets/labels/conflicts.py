"""Image files that have the same content and different labels. At most one of those labels can be right."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.images.encoded import image_files
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError

IN_TWO_CLASSES = "images in two classes"
#: If more than this share of a class's images are in other classes too, that is no slip.
MAX_SHARE = 0.2


def without_conflicts(dataset: Dataset, options: ReadOptions, *, within_parts: bool = False) -> Dataset:
    """Leave out every copy of a file that is in two classes, and name the copies in a note.

    With ``within_parts``, copies in different parts of the set's own split are only named. A model of the training
    part sees just one of their labels, and the split stays as it was published.
    """
    conflicts = _conflicts(dataset)
    if not conflicts:
        return dataset
    kept, dropped = [], []
    for rows in conflicts:
        if options.keep_conflicts or (within_parts and not _has_conflict_within_a_part(dataset, rows)):
            kept.append(rows)
        else:
            dropped.append(rows)
    notes = list(dataset.notes)
    if kept:
        notes.append(f"the same image is in two classes: {_described(dataset, kept)}")
    if not dropped:
        return replace(dataset, notes=notes)

    rows = sorted(row for copies in dropped for row in copies)
    if len(rows) == len(dataset) or not (options.skip_bad or _are_slips(dataset, dropped)):
        raise RadplError(_overlap_message(dataset, dropped))
    notes.append(f"left out {len(rows)} files, as the same image is in two classes: {_described(dataset, dropped)}")
    skipped_files = [*dataset.skipped_files, *((dataset.names[row], IN_TWO_CLASSES) for row in rows)]
    return replace(dataset, notes=notes, skipped_files=skipped_files).subset(np.delete(np.arange(len(dataset)), rows))


def _conflicts(dataset: Dataset) -> list[list[int]]:
    """Return the rows of each image that has several labels. Rows of numbers may be equal by chance, and have none."""
    if image_files(dataset) is None:
        return []
    copies = defaultdict(list)
    for row, digest in enumerate(dataset.digests):
        copies[digest].append(row)
    return [rows for rows in copies.values() if len(rows) > 1 and len(_labels(dataset, rows)) > 1]


def _labels(dataset: Dataset, rows: list[int]) -> set[str]:
    return {str(dataset.target[row]) for row in rows}


def _has_conflict_within_a_part(dataset: Dataset, rows: list[int]) -> bool:
    if dataset.parts is None:
        return True
    pairs = {(dataset.parts[row], dataset.target[row]) for row in rows}
    return len(pairs) > len({part for part, _ in pairs})


def _shared_counts(dataset: Dataset, conflicts: list[list[int]]) -> Counter[str]:
    """Count for each class how many of its images are in another class too."""
    return Counter(label for rows in conflicts for label in sorted(_labels(dataset, rows)))


def _are_slips(dataset: Dataset, conflicts: list[list[int]]) -> bool:
    """Return whether each class shares only one image, or a small part of its images, with other classes."""
    sizes = Counter(dataset.target.astype(str).tolist())
    return all(count <= max(1, MAX_SHARE * sizes[label]) for label, count in _shared_counts(dataset, conflicts).items())


def _overlap_message(dataset: Dataset, conflicts: list[list[int]]) -> str:
    """Return the error message for classes that overlap. It names the class that repeats the most images."""
    label, count = _shared_counts(dataset, conflicts).most_common(1)[0]
    own = [rows for rows in conflicts if label in _labels(dataset, rows)]
    others = sorted({other for rows in own for other in _labels(dataset, rows)} - {label})
    return (
        f"'{label}' has {count} of the same images as {listed(others)}: {_described(dataset, own)}. An image can be "
        f"in only one class. Leave out a folder that is no class with {option('exclude')}, or leave out all such "
        f"images with {option('skip_bad')}"
    )


def _described(dataset: Dataset, conflicts: list[list[int]]) -> str:
    """Name the copies of the first few images, each with its label."""
    shown = [" = ".join(_described_copies(dataset, rows)) for rows in conflicts[:3]]
    n_more = len(conflicts) - len(shown)
    return "; ".join(shown) + (f"; and {n_more} more" if n_more else "")


def _described_copies(dataset: Dataset, rows: list[int]) -> list[str]:
    """Name one copy of an image for each of its labels."""
    names = {str(dataset.target[row]): dataset.names[row] for row in rows}
    return [f"'{name}' ({label})" for label, name in names.items()]
