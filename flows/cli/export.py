"""`radpl export`: a model as one ONNX file."""

from pathlib import Path

import click

from flows._utils.console import say
from radpl.errors import at

TRAINING_DATA_NOTE = (
    "The file holds atoms or landmarks made from the training samples, which can show the training images or rows. "
    "Share it only with people who may see those."
)


@click.command()
@click.argument("model")
@click.argument("output", metavar="OUT.onnx", type=Path)
def export(model: str, output: Path) -> None:
    """Write a model as one file for ONNX Runtime.

    MODEL is a model file or an MLflow address. The file holds the resizing, the features, the pair and the scores, and
    is checked against the model before it is written.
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
    click.echo(f"Saved {output} ({len(content) / 1e6:.1f} MB), which gave the model's answers in a trial")
    say(TRAINING_DATA_NOTE)
