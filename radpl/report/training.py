"""The page about one training set: the samples that look wrong, and those that stand in it twice or nearly so."""

from collections import Counter
from pathlib import Path

from radpl._utils.atomic import write_text
from radpl.datasets import Dataset
from radpl.datasets.members import natural_key
from radpl.datasets.previews import Previews
from radpl.evaluation.findings import Findings
from radpl.evaluation.suspects import Suspects
from radpl.features.chains import describe
from radpl.report.gallery import Card
from radpl.report.html import render
from radpl.report.tables import Table
from radpl.solvers.copies import merged, shared_groups

MAX_SUSPECTS, MAX_GROUPS, MAX_COPIES = 400, 100, 8


def write_training_page(path: Path, name: str, dataset: Dataset, findings: Findings, suspects: Suspects) -> None:
    training, previews = findings.training, Previews.of(dataset)
    model = training.model

    def card(row: int, *lines: str) -> Card:
        thumbnail = None if previews.thumbnails is None else previews.thumbnails[row]
        return Card(previews.names[row], [f"label: {dataset.target[row]}", *lines], thumbnail)

    worst = suspects.faults()[:MAX_SUSPECTS]
    # Copies that disagree about their label come first.
    copies = shared_groups(merged(previews.originals, training.copies))
    groups = sorted(copies, key=lambda rows: len(set(dataset.target[rows])) == 1)
    sizes = Counter(map(str, dataset.target))
    size_rows = [[label, str(sizes[label])] for label in sorted(sizes, key=natural_key)]
    lines = [repr(model.classifier), *([f"Features: {describe(model.stages)}"] if model.stages else [])]
    page = render(
        "training.html",
        name=name,
        summary=dataset.summary(),
        findings=findings.lines(),
        caveats=findings.warnings(),
        verdict=suspects.verdict(),
        suspects=[
            card(row, suspects.doubt(row), f"probability of {dataset.target[row]}: {suspects.trust[row]:.3f}")
            for row in worst
        ],
        duplicates=[list(map(card, rows[:MAX_COPIES])) for rows in groups[:MAX_GROUPS]],
        n_groups=len(groups),
        n_copies=sum(map(len, groups)),
        n_conflicts=sum(len(set(dataset.target[rows])) > 1 for rows in groups),
        model="\n".join([*lines, training.chooser.summary()] if training.chooser else lines),
        sizes=Table("sizes", "Samples by class", ["Class", "Samples"], size_rows),
    )
    write_text(path, page.encode(errors="replace").decode())
