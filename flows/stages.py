"""The three stages of dvc.yaml. Each imports what it needs when it runs, as imports are much of its time."""

import os

from flows.console import say, show_table
from flows.latest import LatestRuns
from flows.prefect_server import prefect_server
from flows.workspace import Workspace
from radpl._utils.digest import files_digest
from radpl.errors import RadplError, unknown_name


def extract_features(workspace: Workspace, name: str) -> None:
    from flows.feature_source import read_dataset
    from flows.params import load_params
    from flows.plan import at
    from radpl.evaluation.feature_set import FeatureSet

    params, _ = load_params(workspace.params)
    if name not in params.features:
        raise RadplError(unknown_name("feature set", name, params.features))
    entry = params.features[name]
    dataset = read_dataset(workspace, params, entry.dataset)
    say(f"{entry.dataset}: {dataset.summary()}")
    steps = [] if entry.accept_features and dataset.images is None else entry.steps
    with at("features", name):
        features = FeatureSet.extract(entry.dataset, files_digest(workspace.data / entry.dataset), dataset, steps)
    for note in features.provenance.notes:
        say(f"{name}: {note}")
    features.save(workspace.features / name)


def run_experiments(workspace: Workspace) -> None:
    """Every experiment and study, in one process so that they share one Prefect server."""
    with prefect_server(workspace) as server_ready:
        from flows.params import load_params

        params, plans = load_params(workspace.params)

        from flows.evaluation import evaluator
        from flows.feature_source import FeatureSource
        from flows.outputs import write_results
        from flows.plan import check_splits
        from flows.summary import failure_message, markdown_summary

        features = FeatureSource(workspace, params)
        check_splits(plans, lambda name: features.stored(name).samples.labels)
        with evaluator(workspace, params.execution, server_ready) as runner:
            finished = [(plan, runner.evaluate(plan, features.for_arm)) for plan in plans]

    before = files_digest(workspace.results)
    write_results(workspace.results, finished)
    run_ids = {
        LatestRuns.key(plan.full_name, arm.arm.experiment, arm.arm.method): arm.run_id
        for plan, arms in finished
        for arm in arms
    }
    experiments = {plan.name: arms for plan, arms in finished if not plan.study_kind}
    LatestRuns(run_ids, markdown_summary(experiments)).save(workspace)
    everything = [arm for _, arms in finished for arm in arms]
    message = failure_message(everything)
    # DVC skips the report after a failure, which has to be shown there, and when new runs give the same results,
    # though they still need their pictures.
    if message or (any(arm.n_fitted for arm in everything) and files_digest(workspace.results) == before):
        make_report(workspace)
    if message:
        raise RadplError(message)


def make_report(workspace: Workspace) -> None:
    from radpl.report.page import write_report

    sections = write_report(workspace.results, workspace.report)
    latest = LatestRuns.load(workspace)
    if latest and any(section.pictures for section in sections):
        from flows.tracking.figures import log_figures
        from flows.tracking.tracker import Tracker

        log_figures(Tracker.open(workspace), sections, latest)
    # `make repro` shows the table itself, after DVC's last words and even when no stage has run.
    if not os.environ.get("RADPL_NO_SUMMARY"):
        show_results(workspace)


def show_results(workspace: Workspace) -> None:
    from radpl.evaluation.results import load_results
    from radpl.report.tables import accuracy_cell

    rows = [
        [results.name, title, accuracy_cell(found), str(len(found))]
        for results in load_results(workspace.results)
        if results.kind == "experiment"
        for method, title in results.titles.items()
        if (found := results.select(method=method))
    ]
    page = os.path.relpath(workspace.report / "index.html")
    say("")
    show_table(["Experiment", "Method", "Accuracy (%)", "Splits"], rows, text_columns=2)
    say(f"\nThe report is {page}. Compare the runs in MLflow with: {ui_command(workspace)}")


def ui_command(workspace: Workspace) -> str:
    program = workspace.root / ".venv" / "bin" / "radpl"
    return f"{os.path.relpath(program)} ui" if program.exists() and not os.environ.get("VIRTUAL_ENV") else "radpl ui"
