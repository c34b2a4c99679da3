"""What `radpl fit` says of a model and of its training set."""

from pathlib import Path

import click
import numpy as np

from flows._utils.console import say
from radpl.datasets import Dataset
from radpl.evaluation.findings import Findings
from radpl.evaluation.suspects import Suspects
from radpl.features.chains import describe
from radpl.features.near_copies import copies_among
from radpl.model.training import Training

LISTED_SUSPECTS = 5


def show_findings(training: Training, dataset: Dataset, findings: Findings) -> None:
    stages = training.model.stages
    if stages or dataset.images is None:
        say("\n".join([f"Features: {describe(stages)}", *(note for stage in stages for note in stage.notes())]))
    if training.chooser:
        click.echo(training.chooser.summary())
    click.echo("\n".join(findings.lines()))
    for warning in findings.warnings():
        say(f"warning: {warning}")


def show_own_split(training: Training, dataset: Dataset, train: np.ndarray, test: np.ndarray) -> None:
    """Score the model on the set's own test part."""
    inputs = training.to_inputs.transform(dataset.samples)
    accuracy = training.model.classifier.score(inputs[test], dataset.target[test])
    click.echo(f"Accuracy on the set's own {len(test)} held-out samples: {accuracy:.1%}")
    copies = copies_among(inputs, dataset.target)
    if n_crossing := np.isin(copies[test], copies[train]).sum():
        say(f"warning: {n_crossing} of them have a near-copy among the training samples, which flatters that accuracy")


def review(name: str, dataset: Dataset, findings: Findings, n_suspects: int | None, report: Path | None) -> None:
    training = findings.training
    is_listed = n_suspects != 0 and hasattr(training.model.classifier, "robust")
    if not (is_listed or report):
        return
    suspects = Suspects.of(training, findings.accuracy)
    if is_listed:
        _list_suspects(suspects, dataset, n_suspects)
    if report:
        from radpl.report.training import write_training_page

        write_training_page(report, name, dataset, findings, suspects)
        say(f"The report is {report}")


def _list_suspects(suspects: Suspects, dataset: Dataset, count: int | None) -> None:
    click.echo("\n".join(suspects.verdict()))
    rows = suspects.faults()[:LISTED_SUSPECTS] if count is None else suspects.ranking()[:count]
    if len(rows):
        click.echo("The most suspect, with the probability that each belongs to its class:")
    for row in rows:
        remarks = "; ".join(filter(None, [str(dataset.target[row]), suspects.doubt(row)]))
        click.echo(f"  {suspects.trust[row]:.3f}  {dataset.names[row]}  ({remarks})")
