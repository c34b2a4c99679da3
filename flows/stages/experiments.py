"""The stage `experiments`: a flow run for each experiment and study, in one process so that they share a server."""

from collections.abc import Callable

from flows.config.params import load_params
from flows.config.plan import Plan, check_splits
from flows.config.schema import Params
from flows.results.files import write_results
from flows.results.latest import LatestRuns
from flows.results.summary import ArmResult, FitsFailed, markdown_summary, results_of
from flows.run.experiments import experiment
from flows.run.feature_source import WorkspaceFeatures
from flows.run.records import calling_flows
from flows.run.sources import method_files, step_files
from flows.stages.report import draw_ahead, show_summary
from flows.workspace import Workspace
from flows.workspace.outputs import rewriting
from flows.workspace.pipeline_file import complete_pipeline, depend_on, has_stage
from radpl._utils.atomic import write_text
from radpl._utils.digest import files_digest
from radpl._utils.own_files import is_own_file


def run_experiments(workspace: Workspace, server_ready: Callable[[], str], *, force: bool) -> None:
    params, plans = load_params(workspace.params)
    check_splits(plans, WorkspaceFeatures(workspace, params).labels)
    _watch_own_files(workspace, params, plans)
    complete_pipeline(workspace, has_models=bool(params.models))

    server_ready()
    with calling_flows():
        options = {"folder": str(workspace.root), "force": force, "update_features": False}
        finished = [
            (plan, results_of(experiment, plan.name, is_study=bool(plan.study_kind), **options) if plan.arms else [])
            for plan in plans
        ]
        everything = [result for _, results in finished for result in results]
        has_failed = any(result.errors for result in everything)
        _keep_results(workspace, finished, has_failed=has_failed)  # while the server records the last tasks
    if has_failed:
        raise FitsFailed(everything)


def _watch_own_files(workspace: Workspace, params: Params, plans: list[Plan]) -> None:
    files = []
    for trial in (arm.trials[0] for plan in plans for arm in plan.arms):
        files += method_files(trial.method, trial.settings) + step_files(trial.per_split)
    depend_on(workspace, "experiments", files)
    if not has_stage(workspace, "sources"):  # an edited dvc.yaml from an earlier release
        shared = [path for entry in params.features.values() for path in step_files(entry.steps)]
        depend_on(workspace, "features", shared)


def _keep_results(workspace: Workspace, finished: list[tuple[Plan, list[ArmResult]]], *, has_failed: bool) -> None:
    fitted = [plan for plan, results in finished if any(result.n_fitted for result in results)]
    if fitted:  # the UI opens on the first
        write_text(workspace.last_experiment, fitted[0].full_name)
    before = files_digest(workspace.results)
    looks_like_ours = is_own_file(workspace.results / "index.json", "results")
    with rewriting(workspace, workspace.results, looks_like_ours=looks_like_ours) as folder:
        write_results(folder, finished)
    experiments = {plan.name: results for plan, results in finished if not plan.study_kind}
    LatestRuns(LatestRuns.ids_of(finished), markdown_summary(experiments)).save(workspace)
    if has_failed or fitted:
        rows = draw_ahead(workspace)
        # DVC skips the stage `report` after a failure, and when new runs give the same results.
        if has_failed or files_digest(workspace.results) == before:
            show_summary(workspace, rows)
