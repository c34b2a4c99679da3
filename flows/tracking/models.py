"""Logging a model to MLflow without pickle, and fetching it again."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

import mlflow
import numpy as np
from mlflow import MlflowClient
from mlflow.entities import LoggedModel, LoggedModelOutput, Metric, Run
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ParamSchema, ParamSpec, Schema, TensorSpec

import radpl
from flows.tracking import split_loader
from flows.tracking.store import every_page, local_folder, open_store, store_errors, unless_missing
from flows.workspace import Workspace
from flows.workspace.folder import sqlite_file
from radpl._utils.drafts import scratch_folder
from radpl.errors import RadplError, at
from radpl.evaluation.trial import MODEL_FILE
from radpl.model import Model
from radpl.model.files import model_to_bytes, save_model
from radpl.serving.served_model import row_image_shape

REQUIREMENTS = ("numpy", "scipy", "scikit-learn", "pillow", "pillow-heif", "tifffile", "imagecodecs", "pandas")
#: Where MLflow puts the model file among a model's artifacts.
DATA_FOLDER = "data"
#: The parameters of a request to a served model. A level of 0 switches that option off.
FLAGS, LEVELS = ("scores", "version"), ("reject", "coverage")
LOADER = Path(__file__).with_name("radpl_loader.py")


def log_model(client: MlflowClient, run_id: str, model: Model, title: str, accuracy: float | None = None) -> str:
    """Log the model to a run, and return the id of the logged model.

    ``accuracy`` is its held-out accuracy on test samples. A model that was trained on a whole set has none.
    """
    run = client.get_run(run_id)
    for unfinished in every_page(client.search_logged_models, [run.info.experiment_id], f"source_run_id = '{run_id}'"):
        client.delete_logged_model(unfinished.model_id)
    logged = client.create_logged_model(
        run.info.experiment_id, "model", run_id, params=run.data.params, model_type=title
    )
    requirements = [*REQUIREMENTS, *sorted(model.requirements)]
    with scratch_folder() as scratch, _model_folder(client, logged) as folder, warnings.catch_warnings():
        # An example would put a training image, which may not be the user's to share, into the store.
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        save_model(model.estimator, scratch / MODEL_FILE)
        mlflow.pyfunc.save_model(
            str(folder),
            loader_module=LOADER.stem,
            data_path=str(scratch / MODEL_FILE),
            # The library travels with the model, since pip cannot be told where to find it.
            code_paths=[*radpl.__path__, str(LOADER)],
            pip_requirements=list(map(_pinned, requirements)),
            mlflow_model=mlflow.models.Model(run_id=run_id, model_id=logged.model_id),
            signature=_signature(model),
            # Or MLflow would copy in the pyproject.toml and uv.lock of whatever project the command runs in.
            uv_project_path=scratch,
        )
    client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, 0)])
    if accuracy is not None:
        client.log_batch(run_id, [Metric("model_accuracy", accuracy, run.info.start_time, 0, model_id=logged.model_id)])
    client.finalize_logged_model(logged.model_id, "READY")
    return logged.model_id


def _pinned(package: str) -> str:
    """Return a requirement for the installed version, without a suffix such as ``+cpu``, which PyPI does not have."""
    return f"{package}=={metadata.version(package).partition('+')[0]}"


def split_model_files(run: Run, model: Model, fitted_part: Model | None) -> dict[str, bytes]:
    """Return the files that put a split's model at runs:/RUN_ID/model. A ``fitted_part`` is stored in its place."""
    description = mlflow.models.Model(run_id=run.info.run_id, signature=_signature(model))
    mlflow.pyfunc.add_to_model(description, split_loader.__name__)
    name, stored = (MODEL_FILE, model) if fitted_part is None else (split_loader.FITTED_PART_FILE, fitted_part)
    return {name: model_to_bytes(stored.estimator), "model/MLmodel": description.to_yaml().encode()}


@contextmanager
def _model_folder(client: MlflowClient, logged: LoggedModel) -> Iterator[Path]:
    """Yield the folder to save a logged model in.

    A local store's own folder is used directly, which saves copying the library's files twice. For any other store
    the files are uploaded when the block ends.
    """
    if folder := local_folder(logged.artifact_location):
        yield folder
        return
    with scratch_folder() as scratch:
        yield scratch / "model"
        client.log_model_artifacts(logged.model_id, str(scratch / "model"))


def _signature(model: Model) -> ModelSignature:
    """Describe the model's inputs and outputs. It takes rows in the form that ``load_dataset`` gives them."""
    shape, labels, form = model.input_shape, model.classes_, model.trained_on
    assert form is not None
    outputs = Schema([TensorSpec(np.dtype(str) if labels.dtype.kind == "U" else labels.dtype, (-1,))])
    # MLflow's schemas cannot say "rows or files", nor "a table by its headings, or bare rows".
    inputs = None if form.columns or len(shape) > 1 else Schema([TensorSpec(np.dtype(form.dtype), (-1, *shape))])
    parameters = [ParamSpec(name, "boolean", False) for name in FLAGS]
    parameters += [ParamSpec(name, "double", 0.0) for name in LEVELS]
    if image_shape := row_image_shape(model):
        parameters.append(ParamSpec("image_shape", "long", image_shape, (-1,)))
    return ModelSignature(inputs, outputs, ParamSchema(parameters))


def model_exists(client: MlflowClient, model_id: str) -> bool:
    return unless_missing(client.get_logged_model, model_id) is not None


def model_file(client: MlflowClient, location: str) -> bytes:
    """Download the radpl model file from a logged model's artifact location."""
    with scratch_folder() as scratch:
        address = f"{location}/{DATA_FOLDER}/{MODEL_FILE}"
        try:
            found = mlflow.artifacts.download_artifacts(
                address, dst_path=str(scratch), tracking_uri=client.tracking_uri
            )
        except MlflowException as error:
            raise RadplError(f"{location} holds no radpl model ({str(error).splitlines()[0]})") from error
        return Path(found).read_bytes()


def log_beside_model(client: MlflowClient, model_id: str, files: dict[str, Path]) -> None:
    """Add files to the folder of a logged model that holds its model file."""
    with scratch_folder() as scratch:
        for name, path in files.items():
            Path(scratch, DATA_FOLDER, name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, Path(scratch, DATA_FOLDER, name))
        client.log_model_artifacts(model_id, str(scratch))


def existing_store(workspace: Workspace) -> MlflowClient:
    """Open the store for a command that only reads, and raise an error instead of creating a new one."""
    if (database := sqlite_file(workspace.tracking_uri)) and not database.exists():
        raise RadplError(f"there is no tracking store at {database}; set MLFLOW_TRACKING_URI to name one")
    return open_store(workspace)


@contextmanager
def downloaded_model(workspace: Workspace, address: str) -> Iterator[Path]:
    """Download the model at a models:/ or runs:/ address, and yield the path of its model file.

    The files that were logged beside it are downloaded too. None of the logged code is run.
    """
    uri = workspace.tracking_uri
    with at(address):
        existing_store(workspace)
    mlflow.set_tracking_uri(uri)
    with scratch_folder() as scratch:
        with store_errors(uri):
            try:
                mlflow.artifacts.download_artifacts(address, dst_path=str(scratch))
                if run_id := _split_run_id(scratch):
                    split_loader.download_split_model(run_id, scratch)
            except (MlflowException, ValueError) as error:
                raise RadplError(f"{address}: {str(error).splitlines()[0]}") from error
        found = sorted(scratch.rglob("*.radpl"))
        if not found:
            raise RadplError(f"{address} holds no radpl model; a run's is at runs:/RUN_ID/model")
        yield found[0]


def _split_run_id(download: Path) -> str | None:
    """Return the id of the run, if the download is the description of a split's model."""
    for path in download.rglob("MLmodel"):
        description = mlflow.models.Model.load(str(path))
        if description.flavors.get("python_function", {}).get("loader_module") == split_loader.__name__:
            return description.run_id
    return None
