"""The model that a command names: a file, or an address in MLflow."""

from collections.abc import Iterator
from contextlib import contextmanager

from flows.workspace import Workspace
from radpl.model import Model
from radpl.model_file import load_model


@contextmanager
def loaded_model(address: str, workspace: Workspace | None = None) -> Iterator[Model]:
    if not address.startswith(("models:/", "runs:/")):
        yield Model.of(load_model(address))
        return
    from flows.tracking.models import downloaded_model

    with downloaded_model(workspace or Workspace.find(), address) as path:
        yield Model.of(load_model(path))
