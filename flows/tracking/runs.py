"""A parent run for each method and a child run for each split, logged so that an interrupted run can resume."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from mlflow.entities import Metric, Param, Run, RunTag

from flows.config.plan import Arm, Plan
from flows.results.description import run_description
from flows.results.summary import MethodRun
from flows.tracking.links import table_page, ui_address
from flows.tracking.models import log_model, model_exists
from flows.tracking.parameters import run_name, run_parameters
from flows.tracking.tracker import Tracker, now
from radpl._utils.digest import digest
from radpl.errors import RadplError
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import Result, mean_curve
from radpl.evaluation.trial import MODEL_FILE
from radpl.model import Model
from radpl.report.export import markdown_text

#: A metric's name, value and step.
Point = tuple[str, float, int]
PARENT = "mlflow.parentRunId"
SPLIT_METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "train_seconds", "test_seconds")


class ParentRun:
    """The MLflow run of one method's fits.

    A finished run of the same fits is reused, and an unfinished one is reopened. Otherwise a new run is created.
    """

    def __init__(
        self,
        tracker: Tracker,
        plan: Plan,
        arm: Arm,
        features: FeatureSet,
        fit_keys: list[str],
        keep_models: str,
        *,
        force: bool,
    ) -> None:
        self.tracker, self.client = tracker, tracker.client
        self.arm, self.features, self.fit_keys = arm, features, fit_keys
        self.experiment_id = tracker.experiment_id(plan.full_name)
        self.parameters = run_parameters(arm, features)
        self._results: dict[int, Result] = {}
        self._logged: set[int] = set()
        #: How many splits' models are kept, counted from the first split.
        self._n_models = {"all": len(fit_keys), "first": 1, "none": 0}[keep_models]
        if plan.study_kind or not (arm.trials[0].is_storable and features.provenance.is_storable):
            self._n_models = 0

        key, earlier = digest(plan.run_name(arm), fit_keys), tracker.parents(self.experiment_id, arm.method)
        run = next((run for run in earlier if run.data.tags["radpl.key"] == key and not force), None)
        if run is None:
            name = plan.run_name(arm) if plan.study_kind else run_name(arm, self.parameters, earlier)
            run = self._create(name, {"radpl.key": key})
        self.name, self.run_id, self._started = run.info.run_name, run.info.run_id, run.info.start_time
        self._is_closed, self._model_id = run.info.status == "FINISHED", run.data.tags.get("radpl.model_id")
        if self._model_id and not model_exists(self.client, self._model_id):
            self._model_id = None
        if not self._is_closed:
            self._open(run)
        url = f"{ui_address(tracker.workspace)}/{table_page(self.experiment_id)}"
        self.method_run = MethodRun(arm, features, self.run_id, url)

    @property
    def is_complete(self) -> bool:
        return len(self._results) == len(self.fit_keys)

    @property
    def awaits_model(self) -> bool:
        """Whether the first split's model is at hand, and has yet to be logged as this run's model."""
        return bool(self._n_models) and not self._model_id and MODEL_FILE in self._results[0].files

    def needs_model(self, split: int) -> bool:
        """Return whether the fit of that split has to save its model, because MLflow does not have it yet."""
        if self._is_closed or split >= self._n_models:
            return False
        return split not in self._logged or (split == 0 and not self._model_id)

    def record(self, result: Result) -> None:
        """Log one split as a child run, unless an earlier command has logged it."""
        if not self._is_closed and result.split not in self._logged:
            with self.tracker.errors():
                self._log_split(result)
        if result.split:  # only the first split's model is needed again, so free the memory of the others
            result.files.pop(MODEL_FILE, None)
        self._results[result.split] = result
        if self.is_complete:
            self.method_run.results = [self._results[split] for split in sorted(self._results)]

    def finish(self, model: Model | None) -> None:
        """Log the summary of all the splits and the model, and end the run."""
        run, first = self.method_run, self._results[0]
        with self.tracker.errors():
            if not self._is_closed:
                # MLflow ignores an exact repeat of a metric, and shows the latest value. This timestamp grows with
                # the successful splits, so a summary that is repeated after a kill is ignored, and a fuller one wins.
                time = self._started + len([result for result in run.results if not result.error])
                self._log(self.run_id, {}, _summary(run), time, run_description(run))
            if model is not None:
                self._model_id = log_model(self.client, self.run_id, model, self.arm.title, first.accuracy)
                self.client.set_tag(self.run_id, "radpl.model_id", self._model_id)
            if not self._is_closed:
                self.client.set_terminated(self.run_id, "FAILED" if run.errors else "FINISHED")
                self._is_closed = True
        first.files.pop(MODEL_FILE, None)

    def close(self) -> None:
        """Mark the run as killed, unless it has finished."""
        if not self._is_closed:
            with suppress(RadplError), self.tracker.errors():  # the store may be the very thing that failed
                self.client.set_terminated(self.run_id, "KILLED")

    def _open(self, run: Run) -> None:
        """Note which splits were logged completely, and delete the child runs of the others, to log them again."""
        for child in self.tracker.search([self.experiment_id], f"tags.`{PARENT}` = '{self.run_id}'"):
            if child.info.status == "FINISHED":
                self._logged.add(int(child.data.tags["radpl.split"]))
            else:
                self.client.set_terminated(child.info.run_id, "FAILED" if child.info.status == "FAILED" else "KILLED")
                self.client.delete_run(child.info.run_id)
        if run.info.status != "RUNNING":
            self.client.update_run(self.run_id, "RUNNING")
        # MLflow refuses to change a parameter, and the raw files' digest can change while the fits stay the same.
        self._log(self.run_id, {key: value for key, value in self.parameters.items() if key not in run.data.params})

    def _log_split(self, result: Result) -> None:
        split = result.split
        tags = {PARENT: self.run_id, "radpl.split": str(split)}
        run = self._create(f"{self.name}, split {split}", tags)
        chosen = {f"chosen.{key}": value for key, value in result.chosen.items()}
        points = [] if result.error else [(name, getattr(result, name), 0) for name in SPLIT_METRICS]
        points += [(name, value, 0) for name, value in self.method_run.split_scores(result).items()]
        points += _curve(result.objective) + _candidates(result.candidates)
        self._log(run.info.run_id, self.parameters | {"split": split} | chosen, points, now(), result.error)
        if split < self._n_models and MODEL_FILE in result.files:
            self.tracker.log_files(run, {MODEL_FILE: result.files[MODEL_FILE]})
        self.client.set_terminated(run.info.run_id, "FAILED" if result.error else "FINISHED")

    def _create(self, name: str, tags: dict[str, str]) -> Run:
        tags = tags | {"radpl.experiment": self.arm.experiment, "radpl.method": self.arm.method}
        source = self.features.provenance
        return self.tracker.create_run(self.experiment_id, name, tags, source.dataset, source.data_digest)

    def _log(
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
            [Param(key, str(value)[:6000]) for key, value in parameters.items()],
            [RunTag("mlflow.note.content", markdown_text(note)[:5000])] if note else [],
        )


def _summary(run: MethodRun) -> list[Point]:
    """Return the metrics of a parent run: the means over its splits, and each split's accuracy."""
    means = run.metrics()
    means |= {f"{name}_mean": value for name, value in run.scores.items()}
    return [
        *((name, round(value, 7), 0) for name, value in means.items()),
        *(("split_accuracy", result.accuracy, result.split) for result in run.results if result.accuracy is not None),
        *_candidates(run.candidates()),
        *_curve(mean_curve(result.objective for result in run.results)),
    ]


def _candidates(accuracies: dict[str, float]) -> list[Point]:
    return [(f"loo_accuracy.{name}", accuracy, 0) for name, accuracy in accuracies.items()]


def _curve(objective: list[float]) -> list[Point]:
    """Return the objective by round, and also as a share of its first value, so that methods fit on one chart."""
    totals = [("objective", total, step) for step, total in enumerate(objective, 1)]
    return totals + [("objective_share", total / (objective[0] or 1), step) for _, total, step in totals]
