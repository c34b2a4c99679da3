"""The model that a command names: a file, or an address in MLflow."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flows.workspace import Workspace
from radpl.model import Model
from radpl.model.files import load_model


def mlflow_address(given: str) -> str | None:
    """Return the `models:/` or `runs:/` address of a model, or None for a file. A file may be named as NAME@ALIAS."""
    if re.fullmatch(r"[\w-]+@[\w-]+", given) and not Path(given).is_file():
        return f"models:/{given}"
    return given if given.startswith(("models:/", "runs:/")) else None


@contextmanager
def loaded_model(given: str) -> Iterator[Model]:
    """Yield the model at a path, at a `models:/` or `runs:/` address, or at NAME@ALIAS if no file has that name."""
    address = mlflow_address(given)
    if address is None:
        yield Model.of(load_model(given))
        return
    from flows.release.champion_file import sync_champions_to_registry
    from flows.tracking.models import downloaded_model

    workspace = Workspace.find()
    if address.startswith("models:/"):
        sync_champions_to_registry(workspace)
    with downloaded_model(workspace, address) as path:
        yield Model.of(load_model(path))
