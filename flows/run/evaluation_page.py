"""What `radpl evaluate` has in place of the report stage: the same pictures for MLflow, and the page if asked."""

import tempfile
from pathlib import Path

from flows.config.plan import Plan
from flows.results.files import write_results
from flows.results.latest import LatestRuns
from flows.results.summary import ArmResult
from flows.tracking.figures import log_figures
from flows.tracking.links import script_from
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from radpl.report.page import Links, make_sections, write_page


def show_evaluation(workspace: Workspace, plan: Plan, results: list[ArmResult], page: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_results(Path(scratch), [(plan, results)])
        sections = make_sections(Path(scratch))
    log_figures(Tracker.open(workspace), sections, LatestRuns.ids_of([(plan, results)]))
    if page:
        runs = {result.arm.title: result.url for result in results}
        write_page(sections, page, Links(lambda _: runs, script_from(page.parent, workspace.home)))
