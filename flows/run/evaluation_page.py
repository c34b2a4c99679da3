"""The pictures that `radpl evaluate` logs to MLflow, and the page that it writes on request."""

from pathlib import Path

from flows.config.plan import Plan
from flows.results.files import collect_results
from flows.results.latest import LatestRuns
from flows.results.summary import MethodRun
from flows.tracking.figures import log_figures
from flows.tracking.links import script_from
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from radpl.report.figure_store import FigureStore
from radpl.report.page import Links, make_sections, write_page


def show_evaluation(workspace: Workspace, plan: Plan, runs: list[MethodRun], page: Path | None) -> None:
    """Draw the results, log the pictures to MLflow, and write the page if there is a path for it."""
    sections = make_sections([collect_results(plan, runs)], FigureStore())
    log_figures(Tracker.open(workspace), sections, LatestRuns.ids_of([(plan, runs)]))
    if page:
        links = Links(lambda _: {plan.name: runs[0].url}, script_from(page.parent, workspace.home))
        write_page(sections, page, links)
