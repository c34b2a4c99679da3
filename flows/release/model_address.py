"""The model that a command names: a file, or an address in MLflow."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flows.workspace import Workspace
from radpl.model import Model
from radpl.model.files import load_model


@contextmanager
def loaded_model(address: str) -> Iterator[Model]:
    """Yield the model at a path, at a `models:/` or `runs:/` address, or at NAME@ALIAS if no file has that name."""
    if re.fullmatch(r"[\w-]+@[\w-]+", address) and not Path(address).is_file():
        address = f"models:/{address}"
    if not address.startswith(("models:/", "runs:/")):
        yield Model.of(load_model(address))
        return
    from flows.release.champion_file import sync_champions_to_registry
    from flows.tracking.models import downloaded_model

    workspace = Workspace.find()
    if address.startswith("models:/"):
        sync_champions_to_registry(workspace)
    with downloaded_model(workspace, address) as path:
        yield Model.of(load_model(path))
