"""`radpl score`: the accuracy of a saved model on labelled data."""

import json
from pathlib import Path
from typing import Any

import click

from flows._utils.console import say, show_table
from flows.cli.options import dask, given, reading
from radpl.errors import at


@click.command()
@click.argument("model")
@click.argument("path", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@dask
@reading
def score(model: str, path: Path, as_json: bool, dask: str | None, **options: Any) -> None:
    """Measure a saved model's accuracy on labelled data.

    MODEL is a model file, or an MLflow address such as models:/NAME@ALIAS. PATH is a labelled set in any form that
    `radpl fit` reads. Use samples that the model was not trained on.
    """
    from flows.release.model_address import loaded_model
    from flows.run.extraction import extracting_on
    from flows.run.new_samples import InputSpec
    from radpl.datasets import load_dataset
    from radpl.evaluation.correctness import Correctness

    with loaded_model(model) as loaded, extracting_on(dask):
        dataset = load_dataset(path, **given(options))
        say(f"{path}: {dataset.summary()}")
        with at(path):
            samples = InputSpec.of_model(loaded).samples(dataset)
            correctness = Correctness.of(loaded, samples, dataset.as_training_set)
    if as_json:
        click.echo(json.dumps(correctness.figures(), indent=1))
    else:
        click.echo(correctness.summary())
        rows = [[name, str(count), f"{100 * share:.1f}"] for name, (count, share) in correctness.by_class().items()]
        show_table(["Class", "Samples", "Accuracy (%)"], rows)
    for warning in correctness.warnings():
        say(f"warning: {warning}")
