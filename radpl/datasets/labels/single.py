"""The rule that a sample has one label, for every file that can give it none or several."""

from dataclasses import replace

import numpy as np

from radpl.datasets.class_names import placeholders
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.labels.cells import labels_in
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.tables.columns import label_array
from radpl.errors import RadplError


def single_labels(labels: list[list[str]], places: list[str], options: ReadOptions) -> tuple[list[str], list[str]]:
    """Return the one label of each sample, or "" for a sample to leave out, and notes on those.

    ``places`` starts a sentence about each sample's labels, such as "line 3 gives 'a.png'".
    """
    no_classes = set() if options.exact_labels else placeholders(label for own in labels for label in own)
    classes = [[label for label in dict.fromkeys(own) if label not in no_classes] for own in labels]
    notes = []
    if several := [row for row, own in enumerate(classes) if len(own) > 1]:
        example = f"{places[several[0]]} a second label ({listed(classes[several[0]])})"
        if not options.skip_bad:
            raise RadplError(
                f"{example}, but a sample can be in one class only. Keep one label, or go on without the samples that "
                f"have several labels ({len(several)} of {len(labels)}) with {option('skip_bad')}. If a cell names one "
                f"class, give {option('exact_labels')}"
            )
        notes.append(f"left out {len(several)} samples that have several labels: {example}")
    if no_classes:
        notes.append(f"took {listed(sorted(no_classes))} for no label; if it is a class, give {option('exact_labels')}")
    return [own[0] if len(own) == 1 else "" for own in classes], notes


def with_single_labels(dataset: Dataset, options: ReadOptions) -> Dataset:
    """Apply that rule to the labels of a table of features or a file of arrays."""
    if dataset.target.dtype.kind != "U":
        return dataset
    cells = dataset.target.tolist()
    in_cell = labels_in(cells, options)
    places = [f"{name} gives its sample" for name in dataset.names]
    labels, notes = single_labels([in_cell[cell] for cell in cells], places, options)
    if labels == cells:
        return dataset
    rows = np.flatnonzero(list(map(bool, labels)))
    if not len(rows):
        raise RadplError("; ".join(["none of its samples has one label", *notes]))
    if len(rows) < len(labels):
        notes.append(f"kept the {len(rows)} of {len(labels)} samples that have one label")
    kept = dataset.subset(rows)
    return replace(kept, target=label_array([labels[row] for row in rows], kept.names, 0), notes=kept.notes + notes)
