"""The stage `report`: the page and the tables from the stored results, and the table that ends a run.

The slow imports are inside the functions, as the stage often finds its work done.
"""

import json
import os
from pathlib import Path

import radpl
from flows._utils.console import say, show_table
from flows.results.latest import LatestRuns
from flows.workspace import Workspace
from flows.workspace.outputs import rewriting
from radpl._utils.atomic import write_text
from radpl._utils.digest import digest, files_digest, named_files_digest
from radpl._utils.own_files import is_own_file

#: What the stage `experiments` leaves for this one, when it has drawn the report itself.
HANDOVER = "report-drawn.json"
#: Those of the table that ends a run.
Rows = list[list[str]]


def make_report(workspace: Workspace) -> None:
    rows = _handed_over(workspace)
    if rows is None:
        _draw(workspace)
        rows = _result_rows(workspace)
    show_summary(workspace, rows)


def draw_ahead(workspace: Workspace) -> Rows:
    """Draw in a process that has the libraries loaded, which would take the stage `report` longer than drawing."""
    _draw(workspace)
    rows = _result_rows(workspace)
    write_text(workspace.state / HANDOVER, json.dumps({"stamp": _stamp(workspace), "rows": rows}))
    return rows


def show_summary(workspace: Workspace, rows: Rows) -> None:
    # `make repro` shows the table itself, after DVC's last words and even when no stage has run.
    if not os.environ.get("RADPL_NO_SUMMARY"):
        show_results(workspace, rows)


def show_results(workspace: Workspace, rows: Rows | None = None) -> None:
    rows = rows or _result_rows(workspace)
    if not rows:
        say("params.yaml has no experiment, so there are no results")
        return
    program = workspace.root / ".venv" / "bin" / "radpl"
    command = os.path.relpath(program) if program.exists() and not os.environ.get("VIRTUAL_ENV") else "radpl"
    say("")
    show_table(["Experiment", "Method", "Accuracy (%)", "Splits"], rows, text_columns=2)
    page = os.path.relpath(workspace.report / "index.html")
    say(f"\nThe report is {page}. Compare the runs in MLflow with: {command} ui")


def _draw(workspace: Workspace) -> None:
    from flows.tracking.figures import log_figures
    from flows.tracking.links import script_from, search_link
    from flows.tracking.tracker import Tracker
    from radpl.report.page import Links, write_report

    links = Links(
        lambda results: {results.full_name: search_link(workspace, results.full_name)},
        script_from(workspace.report, workspace.root),
    )
    page = workspace.report / "index.html"
    looks_like_ours = is_own_file(page, "report") or not page.exists()
    with rewriting(workspace, workspace.report, looks_like_ours=looks_like_ours) as folder:
        sections = write_report(workspace.results, folder, links)
    if latest := LatestRuns.load(workspace):
        log_figures(Tracker.open(workspace), sections, latest.run_ids)


def _result_rows(workspace: Workspace) -> Rows:
    from radpl.evaluation.results import load_results
    from radpl.report.tables import accuracy_cell

    return [
        [results.name, results.titles[str(method)], accuracy_cell(accuracies), str(len(accuracies))]
        for results in load_results(workspace.results)
        if results.kind == "experiment"
        for method, accuracies in results.frame().groupby("method", sort=False).accuracy
    ]


def _handed_over(workspace: Workspace) -> Rows | None:
    """The rows of the closing table, if DVC is the caller and the report on disk is still the one drawn ahead."""
    note = workspace.state / HANDOVER
    if "DVC_STAGE" not in os.environ or not note.exists():
        return None
    content = json.loads(note.read_bytes())
    note.unlink(missing_ok=True)
    return content["rows"] if content["stamp"] == _stamp(workspace) else None


def _stamp(workspace: Workspace) -> str:
    code = {path.name: path for path in (Path(radpl.__file__).parent / "report").iterdir() if path.is_file()}
    folders = [files_digest(folder) for folder in (workspace.results, workspace.report)]
    return digest(folders, named_files_digest(code), workspace.tracking_uri)
