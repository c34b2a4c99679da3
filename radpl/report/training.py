"""The page about a training set: the labels that look wrong, where the model looks, and the duplicates."""

from collections import Counter
from pathlib import Path

import numpy as np

from radpl._utils.atomic import write_text
from radpl.datasets import Dataset
from radpl.datasets.files.members import natural_key
from radpl.datasets.images.previews import Previews
from radpl.evaluation.findings import Findings
from radpl.evaluation.suspects import SHARED_ERRORS_NOTE, Suspects
from radpl.features.chains import describe
from radpl.images.given import as_images
from radpl.report.gallery import Card, page_thumbnail, side_for
from radpl.report.heat import why_no_heat_maps
from radpl.report.html import render
from radpl.report.mean_maps import mean_maps
from radpl.report.tables import Table
from radpl.solvers.copies import merged, shared_groups

#: The page shows at most this many suspects, groups of copies, and copies in one group.
MAX_SUSPECTS, MAX_GROUPS, MAX_COPIES = 400, 100, 8


def write_training_page(path: Path, name: str, dataset: Dataset, findings: Findings, suspects: Suspects) -> None:
    """Write the page of `radpl fit --report`. ``name`` is that of the training set."""
    previews = Previews.of(dataset)
    suspect_rows = suspects.wrong_rows()[:MAX_SUSPECTS].tolist()

    def has_conflict(rows: np.ndarray) -> bool:
        return len(set(dataset.target[rows])) > 1

    groups = shared_groups(merged(previews.originals, findings.training.copies))
    groups = sorted(groups, key=has_conflict, reverse=True)
    shown_groups = [rows[:MAX_COPIES].tolist() for rows in groups[:MAX_GROUPS]]
    thumbnails = _thumbnails(dataset, [*suspect_rows, *(row for rows in shown_groups for row in rows)])

    def card(row: int, *lines: str) -> Card:
        label = f"{suspects.label_source(row).capitalize()}: {dataset.target[row]}"
        return Card(previews.names[row], [label, *lines], thumbnails.get(row))

    def suspect_card(row: int) -> Card:
        return card(row, f"Probability: {suspects.trust[row]:.1%}", f"It {suspects.doubt(row)}")

    model = findings.training.model
    why_no_maps = why_no_heat_maps(model)
    page = render(
        "training.html",
        name=name,
        summary=dataset.summary(),
        findings=list(filter(None, [findings.unlabelled_line(), findings.guesses_line(), findings.accuracy_line()])),
        caveats=findings.warnings(),
        has_guesses=findings.n_guesses > 0,
        has_images=dataset.images is not None,
        verdict=suspects.verdict(),
        can_tell=suspects.can_tell,
        shared_errors_note=SHARED_ERRORS_NOTE,
        suspects=list(map(suspect_card, suspect_rows)),
        mean_maps=[] if why_no_maps or dataset.images is None else mean_maps(model, dataset),
        why_no_maps=why_no_maps,
        n_classes=len(model.classes_),
        duplicates=[list(map(card, rows)) for rows in shown_groups],
        n_groups=len(groups),
        n_copies=sum(map(len, groups)),
        n_conflicts=sum(map(has_conflict, groups)),
        model=_model_text(findings),
        sizes=_class_sizes(dataset),
    )
    write_text(path, page.encode(errors="replace").decode())


def _thumbnails(dataset: Dataset, rows: list[int]) -> dict[int, np.ndarray]:
    """Return a thumbnail for each row, as large as their number allows, or none if the samples are not images."""
    if dataset.images is None:
        return {}
    side = side_for(len(rows))
    images = as_images(dataset.images).reduced(side)
    return {row: page_thumbnail(images[row], side) for row in rows}


def _model_text(findings: Findings) -> str:
    training = findings.training
    lines = [repr(training.model.classifier)]
    if training.model.stages:
        lines.append(f"Features: {describe(training.model.stages)}")
    if training.chooser:
        lines.append(training.chooser.summary())
    return "\n".join([*lines, *findings.details()])


def _class_sizes(dataset: Dataset) -> Table:
    sizes = Counter(map(str, dataset.target))
    rows = [[label, str(sizes[label])] for label in sorted(sizes, key=natural_key)]
    return Table("sizes", "Samples by class", ["Class", "Samples"], rows)
