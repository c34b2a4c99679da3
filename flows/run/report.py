"""A workspace's folder report/, which the stage `experiments` and `radpl report` write."""

from pathlib import Path

from flows.results.latest import LatestRuns
from flows.tracking.figures import log_figures
from flows.tracking.links import script_from, search_link
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from flows.workspace.outputs import rewriting
from radpl._utils.own_files import is_own_file
from radpl.evaluation.results import Results
from radpl.report.page import Links, write_report


def write_workspace_report(workspace: Workspace, everything: list[Results]) -> None:
    """Write the page, the tables and the figures, and log the figures to the MLflow runs that they show."""
    page = workspace.report / "index.html"
    looks_like_ours = is_own_file(page, "report") or not page.exists()
    with rewriting(workspace, workspace.report, looks_like_ours=looks_like_ours) as folder:
        links = mlflow_links(workspace, workspace.report)
        sections = write_report(everything, folder, links, workspace.state / "figures")
    if latest := LatestRuns.load(workspace):
        log_figures(Tracker.open(workspace), sections, latest.run_ids)


def mlflow_links(workspace: Workspace, folder: Path) -> Links:
    """Return the links to MLflow for a page in this folder of the workspace."""
    return Links(
        lambda results: {results.full_name: search_link(workspace, results.full_name)},
        script_from(folder, workspace.root),
    )
