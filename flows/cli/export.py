"""`radpl export`: write a model as one ONNX file."""

from pathlib import Path

import click

from flows._utils.console import say
from radpl.errors import at

TRAINING_DATA_NOTE = (
    "The file holds values computed from the training samples, which can show the training images or rows. "
    "Share it only with people who may see your training set."
)


@click.command()
@click.argument("model")
@click.argument("output", metavar="OUT.onnx", type=Path)
def export(model: str, output: Path) -> None:
    """Write a model as one file for ONNX Runtime.

    MODEL is a model file, NAME@ALIAS, or an MLflow address. The ONNX file does every step: it resizes the images,
    extracts the features, classifies, and computes the scores. Its predictions are checked against the model's before
    it is written.
    """
    from flows.cli.options import check_outputs
    from flows.release.model_address import loaded_model
    from radpl._utils.atomic import write_bytes
    from radpl.export.whole import exported

    check_outputs([], export=output)
    with loaded_model(model) as loaded, at(model):
        content = exported(loaded)
    check_outputs([], export=output)  # a file may have appeared meanwhile
    write_bytes(output, content)
    click.echo(f"Saved {output} ({len(content) / 1e6:.1f} MB), after checking that it predicts as the model does")
    say(TRAINING_DATA_NOTE)
