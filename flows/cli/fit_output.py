"""What `radpl fit` prints about a model and its training set."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from flows._utils.console import say
from radpl._utils.links import resolve_folders
from radpl.datasets import Dataset
from radpl.evaluation.findings import Findings
from radpl.evaluation.suspects import SHARED_ERRORS_NOTE, Suspects
from radpl.features.chains import describe
from radpl.features.near_copies import raw_copies
from radpl.features.sets import needs_network, sets_of
from radpl.images.subsets import subset
from radpl.model.methods import find_method
from radpl.model.trained import Training

#: At most this many suspects are listed, unless --suspects asks for another number.
LISTED_SUSPECTS = 5


def show_training(method: str, findings: Findings, *, verbose: bool) -> None:
    """Print what was trained and chosen, and what it learned from besides a person's labels."""
    training = findings.training
    click.echo(_choice_line(method, training))
    if training.tuned:
        click.echo("Tuning chose " + ", ".join(f"{name}={value}" for name, value in training.tuned.items()))
    for stage in training.model.stages:
        # A built-in network's note only says what it was pretrained on. Other notes say where a setting was not met.
        if verbose or not getattr(stage, "pretrained_", None):
            for note in stage.notes():
                say(note)
    if verbose and training.chooser:
        click.echo(training.chooser.summary())
    else:
        _echo(findings.names_line())
    _echo(findings.unlabelled_line(), findings.guesses_line())
    if verbose:
        _echo(*findings.details())


def show_accuracy(
    findings: Findings, whole: Dataset, split: tuple[np.ndarray, np.ndarray] | None, *, verbose: bool
) -> None:
    """Print the accuracy and any warnings. With a split it is that on the test rows, and otherwise cross-validated."""
    if split is None or verbose:
        click.echo(findings.accuracy_line())
    if split is not None:
        _show_test_accuracy(findings.training, whole, *split)
    for warning in findings.warnings():
        say(f"warning: {warning}")


def review_labels(
    paths: Sequence[Path],
    dataset: Dataset,
    findings: Findings,
    n_suspects: int | None,
    report: Path | None,
    *,
    verbose: bool,
) -> None:
    """Look for wrong labels, print those that are found, and write the page if one is wanted."""
    is_listed = n_suspects != 0 and hasattr(findings.training.model.classifier, "robust")
    if not (is_listed or report):
        return
    suspects = Suspects.of(findings.training, findings.accuracy)
    if is_listed:
        _show_suspects(suspects, dataset, n_suspects, verbose=verbose)
    if report:
        from radpl.report.training import write_training_page

        name = " + ".join(resolve_folders(path).name for path in paths)
        write_training_page(report, name, dataset, findings, suspects)
        say(f"The report is {report}")


def show_next_command(dataset: Dataset, output: Path | None, unlabelled: Path | None) -> None:
    if output is None:
        say("Next, see the registered versions: radpl models list")
        return
    kind = "samples" if dataset.images is None else "images"
    command = ["radpl", "predict", str(output), str(unlabelled or f"NEW_{kind.upper()}")]
    say(f"Next, label {'the unlabelled' if unlabelled else 'new'} {kind}: {shlex.join(command)}")


def _echo(*lines: str | None) -> None:
    for line in filter(None, lines):
        click.echo(line)


def _choice_line(method: str, training: Training) -> str:
    """Return a sentence that names the features, and the method unless it chose them itself."""
    classifier, stages = training.model.classifier, training.model.stages
    if chosen := getattr(classifier, "features_", None):
        sources = []
        if from_network := [name for name in chosen if needs_network([name])]:
            sets = ", ".join(sets_of(from_network))
            sources.append(f"from the pretrained network {training.model.network} ({sets})")
        if others := [name for name in chosen if name not in from_network]:
            sources.append(f"computed directly from the images ({', '.join(others)})")
        line = f"Chose features {' and features '.join(sources)}"
        return f"{line}, after {describe(stages)}" if stages else line
    line = f"Trained {find_method(method).title}"
    if stages:
        line += f" on the features {describe(stages)}"
    if training.choices.get("scaling") == "standardised":
        line += ", and chose to standardise the columns"
    return line


def _show_test_accuracy(training: Training, dataset: Dataset, train: np.ndarray, test: np.ndarray) -> None:
    inputs = training.to_inputs.transform(subset(dataset.samples, test))
    accuracy = training.model.classifier.score(inputs, dataset.target[test])
    assert dataset.parts is not None
    part = dataset.parts[test[0]]  # the validation part, if the set has no test part
    click.echo(f"Held-out accuracy: {accuracy:.1%} on the {len(test)} samples of the set's own {part} part")
    copies = raw_copies(dataset.samples, dataset.target)
    if n_leaked := np.isin(copies[test], copies[train]).sum():
        say(f"warning: {n_leaked} of them have a near-copy in the training part, which inflates that accuracy")


def _show_suspects(suspects: Suspects, dataset: Dataset, count: int | None, *, verbose: bool) -> None:
    """Print the labels that look wrong. If none does, print nothing unless more was asked for."""
    if count is not None:
        rows = suspects.ranking()[:count]
    elif suspects.can_tell or verbose:
        rows = suspects.wrong_rows()[:LISTED_SUSPECTS]
    else:
        rows = np.array([], int)
    if len(rows) or verbose or not suspects.can_tell:
        click.echo(suspects.verdict())
    if len(rows):
        click.echo("The most suspect:")
    for row in rows:
        label = f"{suspects.label_source(row)} is {dataset.target[row]} (probability {suspects.trust[row]:.1%})"
        doubt = suspects.doubt(row)
        click.echo(f"  {dataset.names[row]}: {label}" + (f", but it {doubt}" if doubt else ""))
    if verbose and suspects.can_tell:
        click.echo(SHARED_ERRORS_NOTE)
