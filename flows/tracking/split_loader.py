"""The loader of a split's model, at runs:/RUN_ID/model. It runs the installed radpl, so no split stores any code.

A split's run holds the whole model if the experiment's feature stages are small. Otherwise it holds only what the split
fitted, and the stages are taken from the parent run's model.
"""

from pathlib import Path

import mlflow
from mlflow import MlflowClient

from flows.tracking import radpl_loader
from flows.tracking.tracker import PARENT
from radpl._utils.drafts import scratch_folder
from radpl.errors import RadplError
from radpl.evaluation.split_model import behind_stages_of
from radpl.evaluation.trial import MODEL_FILE
from radpl.model import Model
from radpl.model.files import load_model, save_model
from radpl.serving import ServedModel

#: The file of a split whose feature stages are stored with the parent run.
FITTED_PART_FILE = "fitted-part.radpl"


def download_split_model(run_id: str, folder: Path) -> Path:
    """Write the whole model of a split's run into the folder, and return its path."""
    client = MlflowClient()
    if MODEL_FILE in {file.path for file in client.list_artifacts(run_id)}:
        return Path(client.download_artifacts(run_id, MODEL_FILE, str(folder)))
    parent = client.get_run(client.get_run(run_id).data.tags[PARENT])
    if "radpl.model_id" not in parent.data.tags:
        raise RadplError("this split's feature stages are stored with its parent run's model, which is not logged yet")
    with scratch_folder() as scratch:
        mlflow.artifacts.download_artifacts(f"models:/{parent.data.tags['radpl.model_id']}", dst_path=str(scratch))
        parents_model = Model.of(load_model(next(scratch.rglob(MODEL_FILE))))
        own = Model.of(load_model(client.download_artifacts(run_id, FITTED_PART_FILE, str(scratch))))
    save_model(behind_stages_of(parents_model, own).estimator, folder / MODEL_FILE)
    return folder / MODEL_FILE


def _load_pyfunc(path: str) -> ServedModel:
    with scratch_folder() as scratch:
        return radpl_loader._load_pyfunc(str(download_split_model(mlflow.models.Model.load(path).run_id, scratch)))
