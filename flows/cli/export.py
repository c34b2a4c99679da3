"""`radpl export`: a model as one ONNX file."""

from pathlib import Path

import click

from radpl.errors import RadplError, at


@click.command()
@click.argument("model")
@click.argument("output", metavar="OUT.onnx", type=Path)
def export(model: str, output: Path) -> None:
    """Write a model as one file for ONNX Runtime.

    MODEL is a model file or an MLflow address. The file holds the resizing, the features, the pair and the scores, and
    is checked against the model before it is written.
    """
    from flows.cli.options import check_outputs
    from flows.model_address import loaded_model
    from radpl._utils.atomic import write_bytes
    from radpl.export.whole import exported

    check_outputs([], export=output)
    if output.exists() and output.suffix.lower() != ".onnx":
        raise RadplError(f"{output} exists and is no ONNX file; give the export a name that ends in .onnx")
    with loaded_model(model) as loaded, at(model):
        if output.resolve() in map(Path.resolve, loaded.own_files().values()):
            raise RadplError(f"{output} is its network; give the export another name")
        content = exported(loaded)
    write_bytes(output, content)
    click.echo(f"Saved {output} ({len(content) / 1e6:.1f} MB), which gave the model's answers in a trial")
