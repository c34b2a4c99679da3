"""A parent run for each method and a child run for each split, logged so that an interrupted run can resume."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from mlflow.entities import Run
from sklearn.pipeline import make_pipeline

from flows.config.plan import Arm, Plan
from flows.results.description import run_description
from flows.results.fits_table import Fit, fits_digest
from flows.results.summary import MethodRun
from flows.tracking.links import table_page, ui_address
from flows.tracking.metrics import SPLIT_METRICS, Point, candidate_points, curve_points, summary_points
from flows.tracking.models import log_model, model_exists, split_model_files
from flows.tracking.parameters import run_name, run_parameters, shared_parameters
from flows.tracking.tracker import FITS_TAG, PARENT, Tracker, now
from radpl._utils.digest import digest
from radpl.errors import RadplError
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import Result
from radpl.evaluation.split_model import fitted_part, whole_model
from radpl.evaluation.trial import MODEL_FILE
from radpl.model.files import model_to_bytes

#: Feature stages of more bytes than this are stored once, in the parent run's model, and not with every split.
SMALL_STAGES = 1_000_000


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
    def _awaits_model(self) -> bool:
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

    def finish(self) -> None:
        """Log the summary of all the splits and the model, and end the run."""
        run, first = self.method_run, self._results[0]
        with self.tracker.errors():
            if not self._is_closed:
                # MLflow ignores an exact repeat of a metric, and shows the latest value. This timestamp grows with
                # the successful splits, so a summary that is repeated after a kill is ignored, and a fuller one wins.
                time = self._started + len([result for result in run.results if not result.error])
                # A parameter cannot be changed, and a failed split may still use another value.
                used = {} if run.errors else shared_parameters(list(map(self._used, run.results)))
                self.tracker.log(self.run_id, used, _summary(run), time, run_description(run))
                self._replace_rebuilt_run()
            if self._awaits_model:
                model = whole_model(self.features, fitted_part(self.features, first))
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
                self.tracker.mark_stopped(self.run_id)

    def _replace_rebuilt_run(self) -> None:
        """Delete the run that was rebuilt from results of the same fits, and keep one from being rebuilt later."""
        fits = fits_digest([Fit.of(self.method_run, result) for result in self.method_run.results])
        self.client.set_tag(self.run_id, FITS_TAG, fits)
        for rebuilt in self.tracker.search([self.experiment_id], rebuilt="true", method=self.arm.method, fits=fits):
            if rebuilt.data.tags["radpl.experiment"] == self.arm.experiment:
                self.tracker.delete_family(rebuilt)

    def _used(self, result: Result) -> dict[str, Any]:
        """Return the values of the parameters that were not known before the fit."""
        return {name: value for name, value in result.used.items() if name not in self.parameters}

    @cached_property
    def _has_large_stages(self) -> bool:
        stages = self.features.stages
        return bool(stages) and len(model_to_bytes(make_pipeline(*stages))) > SMALL_STAGES

    def _open(self, run: Run) -> None:
        """Note which splits were logged completely, and delete the child runs of the others, to log them again."""
        for child in self.tracker.children(run):
            if child.info.status == "FINISHED":
                self._logged.add(int(child.data.tags["radpl.split"]))
            else:
                self.client.set_terminated(child.info.run_id, "FAILED" if child.info.status == "FAILED" else "KILLED")
                self.client.delete_run(child.info.run_id)
        if run.info.status != "RUNNING":
            self.client.update_run(self.run_id, "RUNNING")
        # MLflow refuses to change a parameter, and the raw files' digest can change while the fits stay the same.
        unlogged = {key: value for key, value in self.parameters.items() if key not in run.data.params}
        self.tracker.log(self.run_id, unlogged)

    def _log_split(self, result: Result) -> None:
        split = result.split
        tags = {PARENT: self.run_id, "radpl.split": str(split)}
        run = self._create(f"{self.name}, split {split}", tags)
        chosen = {f"chosen.{key}": value for key, value in result.chosen.items()}
        points = [] if result.error else [(name, getattr(result, name), 0) for name in SPLIT_METRICS]
        points += [(name, value, 0) for name, value in self.method_run.split_scores(result).items()]
        points += curve_points(result.objective) + candidate_points(result.candidates)
        parameters = self.parameters | self._used(result) | {"split": split} | chosen
        self.tracker.log(run.info.run_id, parameters, points, now(), result.error)
        if split < self._n_models and MODEL_FILE in result.files:
            own = fitted_part(self.features, result)
            whole = whole_model(self.features, own)
            self.tracker.log_files(run, split_model_files(run, whole, own if self._has_large_stages else None))
        self.client.set_terminated(run.info.run_id, "FAILED" if result.error else "FINISHED")

    def _create(self, name: str, tags: dict[str, str]) -> Run:
        tags = tags | {"radpl.experiment": self.arm.experiment, "radpl.method": self.arm.method}
        source = self.features.provenance
        return self.tracker.create_run(self.experiment_id, name, tags, source.dataset, source.data_digest)


def _summary(run: MethodRun) -> list[Point]:
    means = run.metrics() | {f"{name}_mean": value for name, value in run.scores.items()}
    return summary_points(means, run.results) + candidate_points(run.candidates())
