"""`radpl fit --anomaly`: its flags, and what it prints about a detector of defects."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows._utils.console import say
from flows.cli.options import together

if TYPE_CHECKING:
    from radpl.datasets import Dataset
    from radpl.evaluation.findings import Findings

#: At most this many unusual good images are listed, unless --suspects asks for another number.
LISTED_SUSPECTS = 3

detector_options = together(
    click.option(
        "--anomaly",
        is_flag=True,
        help="Learn what good parts look like, and call any other image anomalous. This is the method radpl-anomaly.",
    ),
    click.option(
        "--defective",
        multiple=True,
        type=Path,
        help="With --anomaly: also learn from the defective images at this path, which need no masks. May be repeated.",
    ),
    click.option(
        "--false-alarms",
        type=float,
        metavar="LEVEL",
        help="With --anomaly: the share of good images that may be called anomalous.  [default: 0.05]",
    ),
)


def show_detector(findings: "Findings", test: "Dataset | None") -> None:
    """Print what a detector learned from, and how it does on its held-out images and on the set's own test part."""
    from radpl.evaluation.detection import Detection
    from radpl.evaluation.splits import scored_part

    for line in findings.lines():
        click.echo(line)
    warnings = findings.warnings()
    if test is not None:
        assert test.parts is not None
        detection = Detection.of(findings.training.model, test.samples, test)
        click.echo(f"On the set's own {scored_part(test.parts)} part:\n{detection.summary()}")
        warnings += detection.warnings()
    for warning in warnings:
        say(f"warning: {warning}")


def review_good_images(
    paths: Sequence[Path], dataset: "Dataset", findings: "Findings", n_suspects: int | None, report: Path | None
) -> None:
    """Print the good images that stand out, as they may have defects, and write the page if one is wanted."""
    import numpy as np

    from radpl._utils.detector_labels import NORMAL
    from radpl._utils.links import resolve_folders

    good, model = dataset.subset(np.flatnonzero(dataset.target == NORMAL)), findings.training.model
    detector = model.classifier
    if n_suspects is None:
        n_suspects = min(detector.dictionary_.good_scores.n_outliers, LISTED_SUSPECTS)
    if n_suspects:
        click.echo("These good images are the least like the others; take out any that has a defect:")
    for row in np.argsort(detector.held_out_scores_)[:n_suspects]:
        click.echo(f"  {good.names[row]}")
    if report:
        from radpl.report.defects import DefectsPage

        page = DefectsPage(model, are_held_out=True)
        page.add(good.samples, detector._table(detector.held_out_scores_).assign(sample=good.names))
        page.write(report, " + ".join(resolve_folders(path).name for path in paths), (), findings.warnings())
        say(f"The report is {report}")
