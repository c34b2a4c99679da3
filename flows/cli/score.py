"""`radpl score`: the accuracy of a saved model on labelled data."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows._utils.console import say, show_table
from flows.cli.options import check_exist, dask, device, given, reading
from radpl.errors import at

if TYPE_CHECKING:
    from radpl.evaluation.correctness import Correctness
    from radpl.evaluation.detection import Detection

#: A matrix of more classes than this does not fit in a terminal.
MATRIX_CLASSES = 12
LISTED_MISTAKES = 20


@click.command()
@click.argument("model")
@click.argument("paths", nargs=-1, required=True, type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print the figures, the confusions and every mistake as JSON.")
@click.option(
    "--training-images",
    multiple=True,
    type=Path,
    help="Where the model's training images are now, to find near-copies of them.  [default: where it read them]",
)
@dask
@device
@reading
def score(
    model: str,
    paths: tuple[Path, ...],
    as_json: bool,
    training_images: tuple[Path, ...],
    dask: str | None,
    **options: Any,
) -> None:
    """Measure a saved model's accuracy, and list its mistakes.

    MODEL is a model file, NAME@ALIAS in the registry, or any MLflow address. PATHS hold labelled samples in any form
    that `radpl fit` reads, and may be of a single class. Use samples that the model was not trained on. For a detector
    of defects it prints the AUROC, the false alarms and the defects found; the good images are in a folder `good`.
    """
    from flows.release.model_address import loaded_model
    from flows.run.extraction import extracting_on
    from flows.run.new_samples import InputSpec
    from radpl.evaluation.detection import Detection
    from radpl.evaluation.tasks import task_of

    check_exist(training_images)
    with loaded_model(model) as loaded, extracting_on(dask):
        task = task_of(loaded.classifier)
        dataset = task.read_to_score(loaded, paths, given(options), say)
        with at(" + ".join(map(str, paths))):
            samples = InputSpec.of_model(loaded).samples(dataset)
            found = task.score(loaded, samples, dataset, training_images)
    if as_json:
        click.echo(json.dumps(found.figures(), indent=1))
    else:
        click.echo(found.summary())
        if isinstance(found, Detection):
            _show_kinds(found)
        else:
            _show_classes(found)
        _show_mistakes(found.mistakes())
    for warning in found.warnings():
        say(f"warning: {warning}")


def _show_kinds(detection: "Detection") -> None:
    rows = [[kind, str(count), f"{100 * share:.1f}"] for kind, (count, share) in detection.by_kind().items()]
    click.echo("")
    show_table(["Class", "Images", "Called anomalous (%)"], rows)


def _show_classes(correctness: "Correctness") -> None:
    """Print each class's accuracy with its row of the confusion matrix, or else with its commonest mistake."""
    confusion = correctness.confusion()
    labels = list(dict.fromkeys([*confusion, *sorted(set(correctness.predicted.tolist()))]))
    has_matrix = len(labels) <= MATRIX_CLASSES
    rows = []
    for name, (count, share) in correctness.by_class().items():
        if has_matrix:
            cells = [str(confusion[name][label]) for label in labels]
        else:
            wrong = [f"{label} ({times})" for label, times in confusion[name].most_common() if label != name]
            cells = wrong[:1] or [""]
        rows.append([name, str(count), f"{100 * share:.1f}", *cells])
    headings = [f"as {label}" for label in labels] if has_matrix else ["Most often mistaken for"]
    click.echo("\nConfusion matrix, with a row for each true class:" if has_matrix else "")
    show_table(["Class", "Samples", "Accuracy (%)", *headings], rows)


def _show_mistakes(mistakes: list[dict[str, str]]) -> None:
    if not mistakes:
        return
    click.echo("\nMistakes:")
    for mistake in mistakes[:LISTED_MISTAKES]:
        click.echo(f"  {mistake['sample']}: is {mistake['label']}, predicted {mistake['predicted']}")
    if len(mistakes) > LISTED_MISTAKES:
        click.echo(f"  and {len(mistakes) - LISTED_MISTAKES} more, which --json lists")
