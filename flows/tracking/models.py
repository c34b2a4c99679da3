"""A model as a pickle-free MLflow model: logging, registering and fetching it."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

import mlflow
import numpy as np
from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput, Metric
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ParamSchema, ParamSpec, Schema, TensorSpec

import radpl
from flows.console import say
from flows.tracking.store import every_page, open_store, sqlite_file, store_errors, unless_missing
from flows.workspace import Workspace
from radpl.errors import RadplError
from radpl.evaluation.trial import MODEL_FILE
from radpl.model import Model
from radpl.model_file import load_model, save_model

REQUIREMENTS = ("numpy", "scipy", "scikit-learn", "pillow", "pillow-heif", "pandas")
#: Where MLflow puts the model file among a model's artifacts.
DATA_FOLDER = "data"
#: Parameters of a served model, each switched off by 0.
LEVELS = ("reject", "coverage")
LOADER = Path(__file__).with_name("radpl_loader.py")


def log_model(client: MlflowClient, run_id: str, model: Model, title: str, accuracy: float | None = None) -> str:
    """Returns the model's id. ``accuracy`` is on test samples, which a model of a whole set has not."""
    run = client.get_run(run_id)
    for unfinished in every_page(client.search_logged_models, [run.info.experiment_id], f"source_run_id = '{run_id}'"):
        client.delete_logged_model(unfinished.model_id)
    logged = client.create_logged_model(
        run.info.experiment_id, "model", run_id, params=run.data.params, model_type=title
    )
    requirements = [*REQUIREMENTS, *sorted(model.requirements)]
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        # An example would put a training image, which may not be the user's to share, into the store.
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        save_model(model.estimator, Path(scratch) / MODEL_FILE)
        mlflow.pyfunc.save_model(
            str(Path(scratch) / "model"),
            loader_module=LOADER.stem,
            data_path=str(Path(scratch) / MODEL_FILE),
            # The library travels with the model, since pip cannot be told where to find it.
            code_paths=[*radpl.__path__, str(LOADER)],
            pip_requirements=[f"{name}=={metadata.version(name)}" for name in requirements],
            mlflow_model=mlflow.models.Model(run_id=run_id, model_id=logged.model_id),
            signature=_signature(model),
        )
        client.log_model_artifacts(logged.model_id, str(Path(scratch) / "model"))
    client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, 0)])
    if accuracy is not None:
        client.log_batch(run_id, [Metric("model_accuracy", accuracy, run.info.start_time, 0, model_id=logged.model_id)])
    client.finalize_logged_model(logged.model_id, "READY")
    return logged.model_id


def _signature(model: Model) -> ModelSignature:
    """A served model has to take the rows of its training set as ``load_dataset`` gives them."""
    shape, labels, form = model.input_shape, model.classes_, model.trained_on
    assert form is not None
    outputs = Schema([TensorSpec(np.dtype(str) if labels.dtype.kind == "U" else labels.dtype, (-1,))])
    # MLflow's schemas cannot say "rows or files", nor "a table by its headings, or bare rows".
    inputs = None if form.columns or len(shape) > 1 else Schema([TensorSpec(np.dtype(form.dtype), (-1, *shape))])
    parameters = [ParamSpec("scores", "boolean", False), *(ParamSpec(name, "double", 0.0) for name in LEVELS)]
    if len(shape) > 1:
        # Rows are of the size that the loader gives, which need not be the one that a stage saw most.
        parameters.append(ParamSpec("image_shape", "long", [*(form.image_shape or shape)[:2], *shape[2:]], (-1,)))
    return ModelSignature(inputs, outputs, ParamSchema(parameters))


def model_exists(client: MlflowClient, model_id: str) -> bool:
    return unless_missing(client.get_logged_model, model_id) is not None


def register(client: MlflowClient, model_id: str, run_id: str, address: str) -> str:
    """Make the model a version of ``name``, for an address ``name@alias``; returns that version.

    The alias moves to a new version. A version that exists takes it only if no other has it, as someone may have
    promoted that other by hand.
    """
    name, _, alias = address.partition("@")
    registered = unless_missing(client.get_registered_model, name) or client.create_registered_model(name)
    source = f"models:/{model_id}"
    mlflow.set_tracking_uri(client.tracking_uri)  # the registry looks the model up there, and not through the client
    known = [found for found in every_page(client.search_model_versions, f"name = '{name}'") if found.source == source]
    if not known:
        _log_own_files(client, model_id)
    version = str((known[0] if known else client.create_model_version(name, source, run_id, model_id=model_id)).version)
    holder = str(registered.aliases.get(alias, version))
    if known and holder != version:
        say(f"{address} stays at version {holder}; this run's model is version {version} already")
    elif alias:
        client.set_registered_model_alias(name, alias, version)
    return version


def _log_own_files(client: MlflowClient, model_id: str) -> None:
    """A user's own network goes beside the model file. It may be large, so only a registered model gets a copy."""
    location = client.get_logged_model(model_id).artifact_location
    with tempfile.TemporaryDirectory() as scratch:
        fetched, beside = Path(scratch) / "fetched", Path(scratch) / "beside"
        stored = mlflow.artifacts.download_artifacts(f"{location}/{DATA_FOLDER}/{MODEL_FILE}", dst_path=str(fetched))
        files = Model.of(load_model(stored)).own_files()
        for name, path in files.items():
            (beside / DATA_FOLDER / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, beside / DATA_FOLDER / name)
        if files:
            client.log_model_artifacts(model_id, str(beside))


@contextmanager
def downloaded_model(workspace: Workspace, address: str) -> Iterator[Path]:
    """The model file at a models:/ or runs:/ address, with what was logged beside it. None of that code is run."""
    uri = workspace.tracking_uri
    if (database := sqlite_file(uri)) and not database.exists():
        raise RadplError(f"{address}: there is no tracking store at {database}; set MLFLOW_TRACKING_URI to name one")
    open_store(workspace)
    mlflow.set_tracking_uri(uri)
    with tempfile.TemporaryDirectory() as scratch:
        with store_errors(uri):
            try:
                mlflow.artifacts.download_artifacts(address, dst_path=scratch)
            except (MlflowException, ValueError) as error:
                raise RadplError(f"{address}: {str(error).splitlines()[0]}") from error
        found = sorted(Path(scratch).rglob("*.radpl"))
        if not found:
            raise RadplError(f"{address} holds no radpl model; a parent run's is at runs:/RUN_ID/model")
        yield found[0]
