"""`radpl predict`: label a user's files with a fitted model."""

from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows.cli.options import given, reading
from flows.console import say
from flows.workspace import Workspace
from radpl.errors import RadplError, at

if TYPE_CHECKING:
    from radpl.model import Model

COLUMNS = ["sample", "label", "probability", "runner_up", "familiarity"]


@click.command()
@click.argument("model")
@click.argument("paths", nargs=-1, required=True, type=Path)
@click.option("--scores", is_flag=True, help="Add each label's probability, the runner-up, and the familiarity.")
@click.option(
    "--reject",
    type=float,
    metavar="LEVEL",
    help="Leave the label empty where the familiarity is below this; 0.05 loses about 5% of known samples.",
)
@reading
def predict(model: str, paths: tuple[Path, ...], scores: bool, reject: float | None, **options: Any) -> None:
    """Label images or features, as CSV.

    MODEL is a model file, or an MLflow address: models:/NAME@ALIAS or runs:/RUN_ID/model. PATHS are images, folders,
    archives, arrays or tables.
    """
    import pandas as pd

    from radpl._utils.csv_text import csv_text
    from radpl.model import NO_SCORES, check_level

    loaded, needs_scores = _load(model), scores or reject is not None
    if reject is not None:
        check_level("--reject", reject)
    elif scores and not getattr(loaded.classifier, "has_scores", True):
        say(f"warning: {model}: {NO_SCORES}")
        needs_scores = False
    if needs_scores:
        with at(model):
            loaded.check_scores()
        for caveat in loaded.classifier.score_caveats():
            say(f"warning: {caveat}")
    frames = []
    for path in paths:
        names, samples = _read(loaded, path, given(options))
        with at(path):
            found = loaded.answers(samples, reject or 0) if needs_scores else {"label": loaded.labels(samples)}
        frames.append(pd.DataFrame({"sample": pd.Series(names, dtype=object), **found}))
    table = pd.concat(frames)
    shown = table.reindex(columns=COLUMNS if scores else COLUMNS[:2])
    for name in shown.columns.intersection(["probability", "familiarity"]):
        shown[name] = shown[name].map("{:.4f}".format, na_action="ignore")
    click.echo(csv_text([list(shown), *shown.astype(object).where(shown.notna(), "").to_numpy()]), nl=False)
    if reject is not None:
        say(f"Rejected {table.label.isna().sum()} of {len(table)} samples, whose familiarity is below {reject:g}")


def _load(address: str) -> "Model":
    from radpl.model import Model
    from radpl.model_file import load_model

    if address.startswith(("models:/", "runs:/")):
        from flows.tracking.models import download_model

        return Model.of(download_model(Workspace.find(), address))
    return Model.of(load_model(address))


def _read(model: "Model", path: Path, options: dict[str, Any]) -> tuple[list[str], Any]:
    """The names of the samples at ``path``, and the samples as the model takes them."""
    import numpy as np

    from radpl.datasets import load_unlabelled
    from radpl.training_set import column_order

    shape = model.input_shape
    dataset = load_unlabelled(path, prod(shape), **options)
    if len(shape) > 1 and dataset.images is None and dataset.data.shape[1] == prod(shape):
        # A few samples may be too few to show their shape, on which a MATLAB file's pixel order depends.
        dataset = load_unlabelled(path, prod(shape), **{"image_shape": shape} | options)
    samples: Any
    if model.columns and dataset.columns:
        with at(path):
            samples = dataset.data[:, column_order(dataset.columns, model.columns)]
    elif model.intake and dataset.images is not None:
        samples = model.intake.from_file(dataset.images)
    else:
        samples = dataset.data
    if isinstance(samples, np.ndarray) and samples.shape[1] != prod(shape):
        wanted = f"images, or rows of {prod(shape)} pixels" if len(shape) > 1 else f"rows of {shape[0]} features"
        raise RadplError(f"{path}: its samples have {samples.shape[1]} values, but the model takes {wanted}")
    for name, reason in dataset.skipped_files:
        if reason != "hidden files":
            say(f"{path}: skipped {name} ({reason})")
    if hidden := dataset.skipped.get("hidden files"):
        say(f"{path}: skipped {hidden} hidden files")
    if dataset.names == [path.name.lstrip(".")] and not path.is_dir():
        return [str(path)], samples
    if path.is_dir() and dataset.matrix is None:
        return [str(path / name) for name in dataset.names], samples
    return [f"{path}:{name}" for name in dataset.names], samples
