"""Parent and child runs, written so that a run that was cut short can be taken up again."""

import getpass
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mlflow.entities import Dataset, DatasetInput, Metric, Param, RunTag

from flows.plan import Arm, Plan
from flows.summary import ArmResult
from flows.tracking.models import log_model, register
from flows.tracking.store import shown
from flows.tracking.tracker import Tracker
from radpl._utils.digest import code_digest
from radpl.errors import RadplError
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import mean_curve
from radpl.evaluation.trial import MODEL_FILE, Outcome
from radpl.features.recipes import describe, make_stage

PARENT = "mlflow.parentRunId"
UI_ADDRESS = "http://127.0.0.1:5000"


@contextmanager
def parent_run(tracker: Tracker, plan: Plan, arm: Arm, features: FeatureSet, key: str) -> Iterator["ParentRun"]:
    """The run with this key: a finished one as it is, an unfinished one reopened, or else a new one."""
    with tracker.errors():
        run = ParentRun(tracker, plan, arm, features, key)
    try:
        yield run
    finally:
        if not run.is_closed:
            with suppress(RadplError), tracker.errors():  # the store may be the very thing that failed
                tracker.client.set_terminated(run.run_id, "KILLED")


class ParentRun:
    def __init__(self, tracker: Tracker, plan: Plan, arm: Arm, features: FeatureSet, key: str) -> None:
        self.tracker, self.client, self.arm, self.features = tracker, tracker.client, arm, features
        self.name, self.parameters = plan.run_name(arm), _parameters(arm, features)
        self.experiment_id = tracker.experiment_id(plan.full_name)
        self.logged: set[int] = set()
        found = tracker.search([self.experiment_id], key=key)
        self.is_closed = bool(found) and found[0].info.status == "FINISHED"
        self.model_id = found[0].data.tags.get("radpl.model_id") if found else None
        self.started = found[0].info.start_time if found else _now()
        self.run_id = found[0].info.run_id if found else self._create(self.name, {"radpl.key": key}, self.started)
        if not self.is_closed:
            if found:
                self._reopen()
            self._log(self.run_id, self.parameters, [], None)
            source = features.provenance
            dataset = Dataset(source.dataset, source.data_digest, "local", json.dumps({"uri": source.dataset}))
            self.client.log_inputs(self.run_id, [DatasetInput(dataset, [])])

    @property
    def url(self) -> str:
        uri = shown(self.tracker.workspace.tracking_uri)
        base = uri.rstrip("/") if uri.startswith("http") else UI_ADDRESS
        return f"{base}/#/experiments/{self.experiment_id}/runs/{self.run_id}"

    def needs_model(self, split: int) -> bool:
        if split == 0 and not self.model_id and (not self.is_closed or self.arm.register_as):
            return True
        return not self.is_closed and split not in self.logged

    def log_split(self, split: int, outcome: Outcome, model: bytes | None) -> None:
        if self.is_closed or split in self.logged:
            return
        with self.tracker.errors():
            run_id = self._create(f"{self.name}, split {split}", {PARENT: self.run_id, "radpl.split": str(split)})
            parameters = (
                self.parameters | {"split": split} | {f"chosen.{key}": value for key, value in outcome.chosen.items()}
            )
            names = () if outcome.error else ("accuracy", "train_seconds", "test_seconds")
            points = [(name, getattr(outcome, name), 0) for name in names] + _curve(outcome.objective)
            points += _candidates(outcome.candidates)
            self._log(
                run_id, parameters, [Metric(name, value, _now(), step) for name, value, step in points], outcome.error
            )
            if model:
                self.tracker.log_files(run_id, {MODEL_FILE: model})
            self.client.set_terminated(run_id, "FAILED" if outcome.error else "FINISHED")

    def finish(self, result: ArmResult, model: bytes | None) -> None:
        with self.tracker.errors():
            if not self.is_closed:
                self._log(self.run_id, {}, self._summary(result), result.note())
            if model and not self.model_id:
                self.model_id = log_model(self.client, self.run_id, self.features, model, result)
                self.client.set_tag(self.run_id, "radpl.model_id", self.model_id)
            if self.model_id and self.arm.register_as:
                register(self.client, self.model_id, self.run_id, self.arm.register_as)
            if not self.is_closed:
                self.client.set_terminated(self.run_id, "FAILED" if result.errors else "FINISHED")
                self.is_closed = True

    def _create(self, name: str, tags: dict[str, str], start_time: int | None = None) -> str:
        tags = tags | {
            "radpl.owner": self.tracker.owner,
            "radpl.experiment": self.arm.experiment,
            "radpl.method": self.arm.method,
            "mlflow.user": _user(),
            "mlflow.source.name": "radpl",
            "mlflow.source.type": "LOCAL",
        }
        if self.tracker.commit:
            tags["mlflow.source.git.commit"] = self.tracker.commit
        return self.client.create_run(self.experiment_id, start_time, tags, name).info.run_id

    def _reopen(self) -> None:
        """Keep the splits that were logged whole; the others make way for a second attempt."""
        for child in self.tracker.search([self.experiment_id], f"tags.`{PARENT}` = '{self.run_id}'"):
            if child.info.status == "FINISHED":
                self.logged.add(int(child.data.tags["radpl.split"]))
            else:
                self.client.set_terminated(child.info.run_id, "FAILED" if child.info.status == "FAILED" else "KILLED")
                self.client.delete_run(child.info.run_id)
        self.client.update_run(self.run_id, "RUNNING")

    def _summary(self, result: ArmResult) -> list[Metric]:
        scores = [
            ("split_accuracy", outcome.accuracy, split)
            for split, outcome in enumerate(result.outcomes)
            if outcome.accuracy is not None
        ]
        means = [(name, round(value, 7), 0) for name, value in result.metrics().items()]
        means += _candidates(result.candidates())
        curve = _curve(mean_curve(outcome.objective for outcome in result.outcomes))
        # MLflow drops an exact repeat and shows the latest value. With this time, a summary that is logged again
        # after a kill is not doubled, and one over more splits supersedes it.
        return [Metric(name, value, self.started + len(scores), step) for name, value, step in means + scores + curve]

    def _log(self, run_id: str, parameters: dict[str, Any], metrics: list[Metric], note: str | None) -> None:
        self.client.log_batch(
            run_id,
            metrics,
            [Param(key, str(value)[:6000]) for key, value in parameters.items()],
            [RunTag("mlflow.note.content", note[:5000])] if note else [],
        )


def _now() -> int:
    return int(time.time() * 1000)


def _candidates(accuracies: dict[str, float]) -> list[tuple[str, float, int]]:
    return [(f"loo_accuracy.{name}", accuracy, 0) for name, accuracy in accuracies.items()]


def _curve(objective: list[float]) -> list[tuple[str, float, int]]:
    """Methods' objectives differ by orders of magnitude; as shares of the first round they fit one chart."""
    totals = [("objective", total, step) for step, total in enumerate(objective, 1)]
    return totals + [("objective_share", total / (objective[0] or 1), step) for _, total, step in totals]


def _parameters(arm: Arm, features: FeatureSet) -> dict[str, Any]:
    trial, source = arm.trials[0], features.provenance
    settings = trial.classifier().get_params(deep=False)
    # Each split has a seed of its own, and the number of threads changes no result.
    settings = {
        key: value for key, value in settings.items() if key not in ("random_state", "n_jobs") or key in trial.settings
    }
    return {key: "default" if value is None else value for key, value in settings.items()} | {
        "method": trial.method,
        "dataset": source.dataset,
        "features": source.features,
        "fitted_on_whole_set": ", ".join(source.fitted_on_whole_set) or "nothing",
        "per_split": describe([make_stage(step) for step in trial.per_split]) if trial.per_split else "nothing",
        "train_per_class": trial.train_per_class,
        "splits": len(arm.trials),
        "seed": trial.seed,
        "tune": trial.tune,
        "corruption": trial.corruption or "none",
        "data_digest": source.data_digest,
        "features_digest": features.digest,
        "code_digest": code_digest(),
    }


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
