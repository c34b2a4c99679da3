"""Carrying out a plan: run the fits that are missing, and log each fit to MLflow exactly once."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from prefect.artifacts import create_markdown_artifact

from flows._utils.console import say
from flows.config.plan import Arm, Plan
from flows.config.schema import Execution
from flows.results.description import features_origin
from flows.results.latest import ARTIFACT_KEY
from flows.results.summary import FitsFailed, MethodRun, markdown_summary
from flows.run.extraction import extracting_on
from flows.run.feature_source import arm_on
from flows.run.fit_store import FitStore, fit_key
from flows.run.fits import Fit, run_fits
from flows.run.mistake_maps import mistake_maps
from flows.tracking.runs import ParentRun
from flows.tracking.tracker import Tracker
from flows.tracking.view import save_view
from flows.workspace import Workspace
from radpl._utils.atomic import write_text
from radpl._utils.progress import track
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import Result
from radpl.evaluation.trial import MODEL_FILE

FeaturesFor = Callable[[Arm], FeatureSet]


def run_plan(
    workspace: Workspace, plan: Plan, features_for: FeaturesFor, execution: Execution, *, force: bool
) -> list[MethodRun]:
    """Run the missing fits as tasks of the current flow, and return the results of all the plan's fits.

    If a fit fails, the others are still logged, and ``FitsFailed`` is raised at the end.
    """
    with ExitStack() as stack:
        plan_run = _PlanRun(stack, workspace, plan, features_for, execution, force=force)
        plan_run.run_missing()
        runs = plan_run.finish()
    create_markdown_artifact(markdown_summary({plan.full_name: runs}), key=ARTIFACT_KEY, description=plan.title)
    if any(run.errors for run in runs):
        raise FitsFailed(runs)
    return runs


def reuse_plan(
    workspace: Workspace, plan: Plan, features_for: FeaturesFor, execution: Execution
) -> list[MethodRun] | None:
    """Return the plan's results from the stored fits, or None if one is missing. This needs no Prefect server."""
    with ExitStack() as stack:
        plan_run = _PlanRun(stack, workspace, plan, features_for, execution, force=False)
        return None if plan_run.missing else plan_run.finish()


class _PlanRun:
    """A plan's open MLflow runs, in which the stored fits have been logged, and the fits that are still missing."""

    def __init__(
        self,
        stack: ExitStack,
        workspace: Workspace,
        plan: Plan,
        features_for: FeaturesFor,
        execution: Execution,
        *,
        force: bool,
    ) -> None:
        self.workspace, self.plan, self.execution = workspace, plan, execution
        self.store = FitStore(workspace.state / "fits")
        self.parents: list[ParentRun] = []
        #: The runs that wait for each missing fit, by its key. The arms of a study can share a fit, such as the
        #: uncorrupted one.
        self.missing: dict[str, list[tuple[ParentRun, Fit]]] = defaultdict(list)
        with extracting_on(execution.dask, execution.workers):
            feature_sets = [features_for(arm) for arm in plan.arms]
        self.tracker = Tracker.open(workspace)
        stack.enter_context(workspace.exclusive(plan.full_name))
        for arm, features in zip(plan.arms, feature_sets, strict=True):
            arm = arm_on(arm, features)
            keys = [fit_key(trial, features) for trial in arm.trials]
            with self.tracker.errors():
                parent = ParentRun(self.tracker, plan, arm, features, keys, execution.keep_models, force=force)
            self.parents.append(stack.enter_context(closing(parent)))
            self._reuse_stored(parent, force=force)

    def run_missing(self) -> None:
        # A fit that several runs share keeps its model if any of them needs it.
        fits = [max((fit for _, fit in waiting), key=lambda fit: fit.keep_model) for waiting in self.missing.values()]
        if not fits:
            return
        name, n_missing = self.plan.full_name, sum(map(len, self.missing.values()))
        n_reused = sum(len(arm.trials) for arm in self.plan.arms) - n_missing
        say(f"{name}: {len(fits)} fits to run" + (f", {n_reused} reused" if n_reused else ""))
        write_text(self.workspace.last_experiment, name)
        with track(name, len(fits)) as advance, closing(run_fits(fits, self.execution, self.store)) as finished:
            for key, result in finished:
                for parent, fit in self.missing[key]:
                    parent.method_run.n_fitted += 1
                    self._record(parent, fit, result)
                result.files.pop(MODEL_FILE, None)  # every run has logged it, so free its memory
                advance(1)

    def finish(self) -> list[MethodRun]:
        """Choose the columns of the experiment's table in MLflow, and return the results."""
        with self.tracker.errors():
            save_view(self.tracker, self.tracker.experiment_id(self.plan.full_name), self.plan.metric)
        return [parent.method_run for parent in self.parents]

    def _reuse_stored(self, parent: ParentRun, *, force: bool) -> None:
        for key, trial in zip(parent.fit_keys, parent.arm.trials, strict=True):
            name = f"{parent.name}, split {trial.split}"
            fit = Fit(key, name, trial, parent.features, parent.needs_model(trial.split))
            stored = None if force else self.store.get(key, with_model=fit.keep_model)
            if stored:
                self._record(parent, fit, stored)
            else:
                self.missing[key].append((parent, fit))

    def _record(self, parent: ParentRun, fit: Fit, result: Result) -> None:
        """Log one split. After the method's last split, log its summary and its model too."""
        arm = parent.arm
        place: dict[str, Any] = {"experiment": arm.experiment, "method": arm.method, "point": arm.point}
        # Each run drops the model from its result once it has logged it, so runs that share a fit need their own files.
        parent.record(replace(result, **place, split=fit.trial.split, files=dict(result.files)))
        if not parent.is_complete:
            return
        parent.finish()
        if not self.plan.study_kind:
            parent.method_run.heat_maps = mistake_maps(parent.method_run, parent.features, parent.fit_keys, self.store)
        self.store.drop_models(parent.fit_keys)
        _announce(self.plan, parent.method_run)


def _announce(plan: Plan, run: MethodRun) -> None:
    if run.n_fitted and not plan.study_kind:
        say(f"{plan.name}: {run.arm.label} {run.score}{'' if run.errors else '%'}")
        if origin := features_origin(run):
            say(f"{plan.name}: {run.arm.label}: {origin}")
    for caveat in run.caveats:
        say(f"warning: {plan.full_name}: {caveat}")
