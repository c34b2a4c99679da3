"""The report's pictures and tables of predictions, logged beside the runs that they show."""

from flows.results.latest import LatestRuns
from flows.tracking.links import write_script
from flows.tracking.store import unless_missing
from flows.tracking.tracker import Tracker
from radpl.report.page import Section

FIGURES_RUN = "figures"


def log_figures(tracker: Tracker, sections: list[Section], run_ids: dict[str, str]) -> None:
    """Log each method's files to its parent run, and each study's chart to a run of its own.

    This also updates the script that points the report's links at MLflow.
    """
    with tracker.errors():
        write_script(tracker.workspace, tracker.experiments())
        for section in sections:
            name = section.results.full_name
            for (experiment, method), files in section.files().items():
                run_id = (
                    run_ids.get(LatestRuns.key(name, experiment, method)) if method else _figures_run(tracker, name)
                )
                # The user may have deleted the run since.
                run = run_id and unless_missing(tracker.client.get_run, run_id)
                if run and run.info.lifecycle_stage == "active":
                    tracker.log_files(run, files)


def _figures_run(tracker: Tracker, name: str) -> str:
    experiment_id = tracker.experiment_id(name)
    if found := tracker.search([experiment_id], role=FIGURES_RUN):
        return found[0].info.run_id
    tags = {"radpl.owner": tracker.owner, "radpl.role": FIGURES_RUN}
    run_id = tracker.client.create_run(experiment_id, tags=tags, run_name=FIGURES_RUN).info.run_id
    tracker.client.set_terminated(run_id)
    return run_id
