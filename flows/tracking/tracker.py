"""Finding and creating this workspace's experiments and runs in the MLflow store."""

import getpass
import json
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from filelock import Timeout
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Experiment, Metric, Param, Run, RunTag

from flows.tracking.metrics import Point
from flows.tracking.store import ROOT_TAG, artifact_root, every_page, local_folder, open_store, store_errors
from flows.workspace import Workspace
from radpl._utils.atomic import write_bytes, write_text
from radpl._utils.digest import digest
from radpl._utils.drafts import scratch_folder
from radpl.errors import at, check_version
from radpl.report.export import markdown_text

FORMAT_VERSION = 1
#: MLflow's limit on the length of a run's name.
MAX_RUN_NAME = 250
PARENT = "mlflow.parentRunId"
#: A parent run's tag for the digest of its lines in results/splits.csv.
FITS_TAG = "radpl.fits"


@dataclass
class Tracker:
    workspace: Workspace
    client: MlflowClient
    #: An id that tells this workspace's runs from others' in a shared store.
    owner: str
    commit: str | None
    is_dirty: bool

    @classmethod
    def open(cls, workspace: Workspace) -> "Tracker":
        tracker = cls(workspace, open_store(workspace), _owner(workspace), workspace.commit(), workspace.is_dirty())
        tracker._close_stale_runs()
        return tracker

    @contextmanager
    def errors(self) -> Iterator[None]:
        with store_errors(self.workspace.tracking_uri):
            yield

    def search(self, experiment_ids: list[str], *conditions: str, **tags: str) -> list[Run]:
        """Return this workspace's runs that have these ``radpl.`` tags, newest first."""
        tagged = [f"tags.`radpl.{key}` = '{value}'" for key, value in (tags | {"owner": self.owner}).items()]
        return every_page(self.client.search_runs, experiment_ids, " and ".join([*conditions, *tagged]))

    def parents(self, experiment_id: str, method: str | None = None) -> list[Run]:
        return self.search([experiment_id], "tags.`radpl.key` != ''", **{"method": method} if method else {})

    def experiments(self) -> list[Experiment]:
        """Return the experiments that radpl made, newest first."""
        return every_page(self.client.search_experiments, filter_string="tags.`radpl.format` != ''")

    def create_run(self, experiment_id: str, name: str, tags: dict[str, str], dataset: str, data_digest: str) -> Run:
        known = {
            "radpl.owner": self.owner,
            "dvc.experiment": os.environ.get("DVC_EXP_NAME"),
            "mlflow.user": _user(),
            "mlflow.source.name": "radpl",
            "mlflow.source.type": "LOCAL",
            "mlflow.source.git.commit": self.commit,
            "mlflow.source.git.dirty": self.commit and str(self.is_dirty).lower(),
        }
        tags = tags | {key: tag for key, tag in known.items() if tag}
        run = self.client.create_run(experiment_id, now(), tags, _within_limit(name))
        source = Dataset(dataset, data_digest, "local", json.dumps({"uri": dataset}))
        self.client.log_inputs(run.info.run_id, [DatasetInput(source, [])])
        return run

    @contextmanager
    def run(self, experiment: str, name: str, dataset: str, data_digest: str) -> Iterator[str]:
        """Yield the id of a new run, which ends with the block."""
        with self.errors():
            run_id = self.create_run(self.experiment_id(experiment), name, {}, dataset, data_digest).info.run_id
            try:
                yield run_id
            except Exception:
                self.client.set_terminated(run_id, "FAILED")
                raise
            except BaseException:
                self.mark_stopped(run_id)
                raise
            self.client.set_terminated(run_id)

    def log(
        self,
        run_id: str,
        parameters: dict[str, Any],
        points: Sequence[Point] = (),
        time: int = 0,
        note: str | None = None,
    ) -> None:
        self.client.log_batch(
            run_id,
            [Metric(name, value, time, step) for name, value, step in points],
            [Param(key, "none" if value is None else str(value)[:6000]) for key, value in parameters.items()],
            [RunTag("mlflow.note.content", markdown_text(note)[:5000])] if note else [],
        )

    def mark_stopped(self, run_id: str) -> None:
        """End a run as killed, which is the only status that MLflow has for one that was cancelled."""
        self.log(run_id, {}, note="Cancelled or killed before it finished.")
        self.client.set_terminated(run_id, "KILLED")

    def children(self, parent: Run) -> list[Run]:
        return self.search([parent.info.experiment_id], f"tags.`{PARENT}` = '{parent.info.run_id}'")

    def delete_family(self, parent: Run) -> None:
        for run in (*self.children(parent), parent):
            self.client.delete_run(run.info.run_id)

    def _close_stale_runs(self) -> None:
        """Mark as killed the runs that are open although no process holds their lock."""
        with self.errors():
            for experiment in self.experiments():
                with suppress(Timeout), self.workspace.lock(experiment.name).acquire(timeout=0):
                    for run in self.search([experiment.experiment_id], "attributes.status = 'RUNNING'"):
                        self.mark_stopped(run.info.run_id)

    def experiment_id(self, name: str) -> str:
        """Return the id of the experiment with this name, creating it if necessary."""
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            root = artifact_root(self.workspace.tracking_uri)
            tags = {"radpl.format": str(FORMAT_VERSION), "mlflow.experimentKind": "custom_model_development"}
            return self.client.create_experiment(
                name, root and f"{root}/{digest(name)[:8]}", tags | ({ROOT_TAG: root} if root else {})
            )
        if experiment.lifecycle_stage == "deleted":
            # MLflow keeps a deleted experiment's name taken, so move it aside, still deleted.
            self.client.restore_experiment(experiment.experiment_id)
            self.client.rename_experiment(experiment.experiment_id, f"{name} (deleted {experiment.experiment_id})")
            self.client.delete_experiment(experiment.experiment_id)
            return self.experiment_id(name)
        with at(f"the MLflow experiment '{name}'"):
            found = experiment.tags.get("radpl.format", "1")
            check_version(int(found) if found.isdecimal() else FORMAT_VERSION + 1, FORMAT_VERSION)
        return experiment.experiment_id

    def log_files(self, run: Run, files: dict[str, bytes]) -> None:
        # MLflow would read the whole run back first, and copy each file once more.
        if folder := local_folder(run.info.artifact_uri):
            for name, content in files.items():
                write_bytes(folder / name, content)
            return
        with scratch_folder() as scratch:
            for name, content in files.items():
                write_bytes(scratch / name, content)
            self.client.log_artifacts(run.info.run_id, str(scratch))


def now() -> int:
    return int(time.time() * 1000)


def _within_limit(name: str) -> str:
    """Shorten a run's name in the middle, because its end names the split."""
    return name if len(name) <= MAX_RUN_NAME else f"{name[: MAX_RUN_NAME - 21]}…{name[-20:]}"


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def _owner(workspace: Workspace) -> str:
    if workspace.has_own_store:
        return "local"
    path = workspace.state / "owner"
    with workspace.lock("owner"):
        if not path.exists():
            write_text(path, uuid.uuid4().hex)
    return path.read_text()
