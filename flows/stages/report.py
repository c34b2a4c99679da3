"""The stage `report`: the page and the tables from the stored results, and the table that ends a run."""

import os
from urllib.parse import quote

from flows.console import say, show_table
from flows.results.latest import LatestRuns
from flows.workspace import Workspace
from radpl.evaluation.results import Results, load_results
from radpl.report.tables import accuracy_cell


def make_report(workspace: Workspace) -> None:
    # matplotlib and MLflow are slow to import.
    from flows.tracking.figures import log_figures
    from flows.tracking.tracker import Tracker, ui_address
    from radpl.report.page import write_report

    def links(results: Results) -> dict[str, str]:
        # By name: ids differ between stores, and the same results must give the same page.
        name = results.full_name
        return {name: f"{ui_address(workspace)}/#/experiments?experimentSearchFilter={quote(name)}"}

    sections = write_report(workspace.results, workspace.report, links)
    if latest := LatestRuns.load(workspace):
        log_figures(Tracker.open(workspace), sections, latest.run_ids)
    # `make repro` shows the table itself, after DVC's last words and even when no stage has run.
    if not os.environ.get("RADPL_NO_SUMMARY"):
        show_results(workspace)


def show_results(workspace: Workspace) -> None:
    rows = [
        [results.name, results.titles[str(method)], accuracy_cell(accuracies), str(len(accuracies))]
        for results in load_results(workspace.results)
        if results.kind == "experiment"
        for method, accuracies in results.frame().groupby("method", sort=False).accuracy
    ]
    program = workspace.root / ".venv" / "bin" / "radpl"
    command = os.path.relpath(program) if program.exists() and not os.environ.get("VIRTUAL_ENV") else "radpl"
    say("")
    show_table(["Experiment", "Method", "Accuracy (%)", "Splits"], rows, text_columns=2)
    page = os.path.relpath(workspace.report / "index.html")
    say(f"\nThe report is {page}. Compare the runs in MLflow with: {command} ui")
