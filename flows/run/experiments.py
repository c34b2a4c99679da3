"""The two flows that fit and score. Their parameters are plain values, so Prefect's UI can start a run."""

import re
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from flows._utils.console import say
from flows.config.network_choice import check_network_use, settings_with, steps_with
from flows.config.params import load_params
from flows.config.plan import check_splits, experiment_plan, find_plan
from flows.config.schema import Design, Execution, Experiment, MethodEntry, Steps
from flows.results.summary import FitsFailed, MethodRun, runs_of
from flows.run.cancelling import note_start
from flows.run.feature_source import WorkspaceFeatures, path_features, split_steps
from flows.run.plans import run_plan
from flows.workspace import Workspace
from radpl._utils.links import resolve_folders
from radpl.datasets import ReadOptions, load_dataset
from radpl.errors import at
from radpl.evaluation.feature_set import labels_of


@flow(flow_run_name="{name}", persist_result=False, on_running=[note_start])
def experiment(
    name: str, folder: str = ".", is_study: bool = False, force: bool = False, update_features: bool = True
) -> list[MethodRun]:
    """Run an experiment or a study of a workspace's params.yaml, and log it to MLflow.

    Args:
        name: Its key under `experiments` or `studies`.
        folder: The workspace.
        is_study: Whether it is a study. A study has to be switched on by `run_studies`.
        force: Fit everything again and log new runs, even where nothing has changed.
        update_features: First have DVC bring the features up to date.
    """
    workspace = Workspace.require(Path(folder))
    params, plans = load_params(workspace.params)
    plan, features = find_plan(plans, name, is_study=is_study), WorkspaceFeatures(workspace, params)
    if update_features and plan.arms:
        workspace.dvc("repro", *(f"features@{needed}" for needed in features.needed_by(plan)))
    check_splits([plan], features.labels)
    return run_plan(workspace, plan, features.for_arm, params.execution, force=force)


def _evaluation_name() -> str:
    name = flow_run.parameters.get("name") or resolve_folders(Path(flow_run.parameters["path"])).name.partition(".")[0]
    return re.sub(r"[^\w-]+", "_", name) or "data"


@flow(flow_run_name=_evaluation_name, persist_result=False, on_running=[note_start])
def evaluate(
    path: str,
    design: Design | None = None,
    steps: Steps | None = None,
    per_split: bool = False,
    reading: ReadOptions | None = None,
    execution: Execution | None = None,
    name: str | None = None,
    folder: str = ".",
    force: bool = False,
    report: str | None = None,
    network: str | None = None,
) -> list[MethodRun]:
    """Compare methods on random splits of any data set, and log them to MLflow.

    Args:
        path: The data set.
        design: The methods and the splits.
        steps: The feature stages. Without them, a method gets the default features or chooses its own.
        per_split: Fit the label-free stages inside each training split too.
        reading: How to read the data set.
        execution: Where the fits run, and which models are kept.
        name: The MLflow experiment; by default the data set's name.
        folder: Where the tracking store is.
        force: Fit everything again and log new runs, even where nothing has changed.
        report: An HTML page to write, with the tables, the confusion matrices and the mistakes.
        network: For radpl-auto and the stages that run one: a name or a folder.
    """
    from flows.run.evaluation_page import show_evaluation  # matplotlib is slow to import

    workspace = Workspace.find(Path(folder))
    design, steps = design or Design(), steps_with(network, steps)
    dataset = load_dataset(path, **dict(reading or ReadOptions()))
    say(f"{path}: {dataset.summary()}")
    if dataset.images is not None:
        design = _with_network(design, network, steps)
    check_network_use(network, steps, [entry.settings for entry in design.methods.values()])
    shared, inside = split_steps(dataset, steps, per_split=per_split)
    with at():
        entry = Experiment(features="given", per_split=inside, **dict(design))
        plan = experiment_plan(_evaluation_name(), entry, seed=0)
    check_splits([plan], lambda _: labels_of(dataset))
    features_for = path_features(Path(path), dataset, shared, are_given=bool(steps))
    runs = runs_of(run_plan, workspace, plan, features_for, execution or Execution(), force=force)
    show_evaluation(workspace, plan, runs, Path(report) if report else None)
    if any(run.errors for run in runs):
        raise FitsFailed(runs)
    return runs


def _with_network(design: Design, network: str | None, steps: Steps | None) -> Design:
    methods: dict[str, MethodEntry] = {}
    for key, entry in design.methods.items():
        methods[key] = entry.model_copy(update=settings_with(network, entry.method or key, entry.settings, steps))
    return design.model_copy(update={"methods": methods})
