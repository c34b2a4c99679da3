"""Carrying out a plan inside a flow: run the fits that are missing, and record each in MLflow exactly once."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing

from prefect.artifacts import create_markdown_artifact

from flows._utils.console import say
from flows.config.plan import Arm, Plan
from flows.config.schema import Execution
from flows.results.summary import ArmResult, FitsFailed, markdown_summary
from flows.run.extraction import extracting_on
from flows.run.feature_source import arm_on
from flows.run.fit_store import FitStore, fit_key
from flows.run.fits import Fit, run_fits
from flows.tracking.runs import ParentRun
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from radpl._utils.atomic import write_text
from radpl._utils.progress import track
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.trial import Outcome


def run_plan(
    workspace: Workspace, plan: Plan, features_for: Callable[[Arm], FeatureSet], execution: Execution, *, force: bool
) -> list[ArmResult]:
    """Raises ``FitsFailed``, which holds the results, once all has been recorded if any fit failed."""
    store, runs = FitStore(workspace.state / "fits"), []
    # Arms of a study can share a fit, such as the clean one of each corruption.
    missing: dict[str, list[tuple[ParentRun, Fit]]] = defaultdict(list)
    with extracting_on(execution.dask, execution.workers):
        sources = [features_for(arm) for arm in plan.arms]
    tracker = Tracker.open(workspace)

    def record(run: ParentRun, fit: Fit, outcome: Outcome) -> None:
        run.record(fit.trial.split, outcome)
        if run.is_complete:
            store.drop_models(run.fit_keys)
            _announce(plan, run.result)

    with workspace.exclusive(plan.full_name), ExitStack() as stack:
        for arm, features in zip(plan.arms, sources, strict=True):
            arm = arm_on(arm, features)
            keys = [fit_key(trial, features) for trial in arm.trials]
            with tracker.errors():
                run = ParentRun(tracker, plan, arm, features, keys, execution.keep_models, force=force)
            runs.append(stack.enter_context(closing(run)))
            for key, trial in zip(keys, arm.trials, strict=True):
                fit = Fit(key, f"{run.name}, split {trial.split}", trial, features, run.needs_model(trial.split))
                if not force and (outcome := store.get(key, with_model=fit.keep_model)):
                    record(run, fit, outcome)
                else:
                    missing[key].append((run, fit))

        if fits := [max((fit for _, fit in takers), key=lambda fit: fit.keep_model) for takers in missing.values()]:
            reused = sum(len(arm.trials) for arm in plan.arms) - len(fits)
            say(f"{plan.full_name}: {len(fits)} fits to run" + (f", {reused} reused" if reused else ""))
            write_text(workspace.last_experiment, plan.full_name)
            with track(plan.full_name, len(fits)) as advance, closing(run_fits(fits, execution, store)) as finished:
                for key, outcome in finished:
                    for run, fit in missing[key]:
                        run.result.n_fitted += 1
                        record(run, fit, outcome)
                    advance(1)

    results = [run.result for run in runs]
    create_markdown_artifact(markdown_summary({plan.full_name: results}), key="results", description=plan.title)
    if any(result.errors for result in results):
        raise FitsFailed(results)
    return results


def _announce(plan: Plan, result: ArmResult) -> None:
    if result.n_fitted and not plan.study_kind:
        say(f"{plan.name}: {result.line()}")
        if origin := result.features_origin():
            say(f"{plan.name}: {result.arm.label}: {origin}")
    for caveat in result.caveats:
        say(f"warning: {plan.full_name}: {caveat}")
