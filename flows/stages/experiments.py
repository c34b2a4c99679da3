"""The stage `experiments`, which runs every experiment and study, and writes results/ and report/."""

from collections.abc import Callable

from flows.config.params import load_params
from flows.config.plan import Plan, check_splits
from flows.config.schema import Params
from flows.results.files import collect_results, write_results
from flows.results.latest import LatestRuns
from flows.results.summary import FitsFailed, MethodRun, markdown_summary, runs_of
from flows.results.terminal import show_results
from flows.run.feature_source import WorkspaceFeatures
from flows.run.fit_store import FitStore
from flows.run.sources import method_digest, method_files, step_files, steps_digest
from flows.servers.prefect_server import prefect_server
from flows.workspace import Workspace
from flows.workspace.outputs import MANIFEST, rewriting
from flows.workspace.pipeline_file import OWN_FILES, depend_on, dependencies, upgrade_edited_pipeline
from flows.workspace.sweeps import restore_dropped_methods
from radpl._utils.atomic import write_text
from radpl._utils.digest import digest, files_digest
from radpl._utils.own_files import is_own_file
from radpl.evaluation.results import Results

Finished = list[tuple[Plan, list[MethodRun]]]


def run_experiments(workspace: Workspace, *, force: bool) -> None:
    """Fit what is missing, with one flow run for each experiment or study that has such fits, and report on all."""
    restore_dropped_methods(workspace)
    params, plans = load_params(workspace.params)
    store = FitStore(workspace.state / "fits")
    keys = {plan.full_name: _plan_key(workspace, params, plan) for plan in plans if plan.arms}
    unfinished = {name for name, key in keys.items() if force or not store.is_finished(key)}

    with prefect_server(workspace, on_demand=not unfinished) as server_ready:
        # The server takes seconds to start, so all that does not need it comes first.
        from flows.run.records import calling_flows
        from flows.run.report import write_workspace_report
        from flows.tracking.store import open_store

        check_splits(plans, WorkspaceFeatures(workspace, params).labels)
        _watch_own_files(workspace, plans)
        upgrade_edited_pipeline(workspace, has_models=bool(params.models))
        open_store(workspace)

        with calling_flows():
            finished: Finished = []
            for plan in plans:
                runs = _run(
                    workspace, params, plan, server_ready, try_reuse=plan.full_name not in unfinished, force=force
                )
                finished.append((plan, runs))
                if runs and not any(run.errors for run in runs):
                    store.mark_finished(keys[plan.full_name])
            everything = _save_results(workspace, finished)
            write_workspace_report(workspace, everything)

    show_results(workspace, everything)
    all_runs = [run for _, runs in finished for run in runs]
    if any(run.errors for run in all_runs):
        raise FitsFailed(all_runs)


def _plan_key(workspace: Workspace, params: Params, plan: Plan) -> str:
    """Hash a plan's settings, features and code, without loading the features.

    A plan whose key is marked as finished is first read from the stored fits, without a server or a flow run. Whether
    a fit is reused depends on that fit's own key.
    """
    feature_sets = WorkspaceFeatures(workspace, params).needed_by(plan)
    manifests = [files_digest(workspace.features / name / MANIFEST) for name in feature_sets]
    code = [(method_digest(arm.trials[0].method), steps_digest(arm.trials[0].per_split)) for arm in plan.arms]
    return digest(repr(plan), manifests, code)


def _watch_own_files(workspace: Workspace, plans: list[Plan]) -> None:
    """List the user's own code and networks among the stage's dependencies in dvc.yaml."""
    files = []
    for trial in (arm.trials[0] for plan in plans for arm in plan.arms):
        files += method_files(trial.method, trial.settings) + step_files(trial.per_split)
    depend_on(workspace, "experiments", files)


def _run(
    workspace: Workspace, params: Params, plan: Plan, server_ready: Callable[[], str], *, try_reuse: bool, force: bool
) -> list[MethodRun]:
    """Return a plan's results: from the stored fits if they are all there, and otherwise from a flow run."""
    from flows.run.experiments import experiment
    from flows.run.plans import reuse_plan

    if not plan.arms:  # a study whose data has not been added
        return []
    if try_reuse and (
        runs := reuse_plan(workspace, plan, WorkspaceFeatures(workspace, params).for_arm, params.execution)
    ):
        return runs
    server_ready()
    is_study = bool(plan.study_kind)
    return runs_of(experiment, plan.name, str(workspace.root), is_study=is_study, force=force, update_features=False)


def _save_results(workspace: Workspace, finished: Finished) -> list[Results]:
    """Write results/, and note which MLflow runs it came from."""
    fitted = [plan for plan, runs in finished if any(run.n_fitted for run in runs)]
    if fitted:  # `radpl ui` opens on this experiment
        write_text(workspace.last_experiment, fitted[0].full_name)
    everything = [collect_results(plan, runs) for plan, runs in finished]
    looks_like_ours = is_own_file(workspace.results / "index.json", "results")
    with rewriting(workspace, workspace.results, looks_like_ours=looks_like_ours) as folder:
        write_results(folder, everything)
        watched = [*dependencies(workspace, "sources"), *dependencies(workspace, "experiments")]
        write_text(folder / OWN_FILES, "".join(f"{name}\n" for name in watched))
    experiments = {plan.name: runs for plan, runs in finished if not plan.study_kind}
    LatestRuns(LatestRuns.ids_of(finished), markdown_summary(experiments)).save(workspace)
    return everything
