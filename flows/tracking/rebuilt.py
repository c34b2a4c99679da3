"""Runs that are rebuilt from results/, for a store that lacks the runs which those results came from.

They have no tag ``radpl.key``, so no command takes one for a real run. The real run of the same fits deletes it.
"""

from contextlib import suppress
from itertools import groupby

from filelock import Timeout
from mlflow.entities import ViewType

from flows.results.fits_table import FILE, Fit, fits_digest, read_fits
from flows.tracking.metrics import SPLIT_METRICS, curve_points, summary_points
from flows.tracking.parameters import shared_parameters
from flows.tracking.store import every_page
from flows.tracking.tracker import FITS_TAG, PARENT, Tracker, now
from radpl._utils.progress import track
from radpl.evaluation.results import METRICS, Result, Results, accuracy_summary, load_results

REFIT = "dvc repro --force --single-item experiments"
NOTE = f"Rebuilt from results/, which holds no models and no timings. `{REFIT}` fits them again."
#: The rows of one parent run, each with its line of splits.csv.
Family = list[tuple[Result, Fit]]


def rebuild_runs(tracker: Tracker) -> None:
    """Log a parent run and its splits for each method in results/ whose fits the store has never had."""
    everything = load_results(tracker.workspace.results)
    for results in everything:
        # A command that holds the lock is logging the real runs.
        with suppress(Timeout), tracker.workspace.lock(results.full_name).acquire(timeout=0), tracker.errors():
            _rebuild(tracker, results)


def has_rebuilt_runs(tracker: Tracker) -> bool:
    with tracker.errors():
        experiment_ids = [experiment.experiment_id for experiment in tracker.experiments()]
        return bool(experiment_ids and tracker.search(experiment_ids, "attributes.status = 'FINISHED'", rebuilt="true"))


def _rebuild(tracker: Tracker, results: Results) -> None:
    if not results.rows:
        return
    experiment_id = tracker.experiment_id(results.full_name)
    for run in tracker.search([experiment_id], "attributes.status = 'KILLED'", rebuilt="true"):
        if PARENT not in run.data.tags and FITS_TAG not in run.data.tags:  # an earlier rebuild was cut short
            tracker.delete_family(run)
    missing = [family for family in _families(tracker, results) if not _is_known(tracker, experiment_id, family)]
    if missing:
        with track(f"Rebuilding the runs of {results.full_name}", len(missing)) as advance:
            for family in missing:
                _log_family(tracker, experiment_id, results, family)
                advance(1)


def _families(tracker: Tracker, results: Results) -> list[Family]:
    """Group the rows by their parent run. The results of an earlier release have no table of the fits' settings."""
    table = tracker.workspace.results / FILE
    fits = read_fits(table, results) if table.exists() else [Fit({}, row.accuracy) for row in results.rows]
    rows = zip(results.rows, fits, strict=True)
    return [list(group) for _, group in groupby(rows, lambda pair: (pair[0].experiment, pair[0].method, pair[0].point))]


def _is_known(tracker: Tracker, experiment_id: str, family: Family) -> bool:
    """Return whether the store has a run of these fits, or had one that the user deleted.

    A run of an earlier release has no digest of its fits, and is known by its mean accuracy.
    """
    first, mean = family[0][0], accuracy_summary(row.accuracy for row, _ in family).get("accuracy_mean", 0)
    query = f"tags.`radpl.experiment` = '{first.experiment}' and tags.`radpl.method` = '{first.method}'"
    search = tracker.client.search_runs
    same_fits = f"tags.`{FITS_TAG}` = '{fits_digest([fit for _, fit in family])}'"
    if search([experiment_id], f"{query} and {same_fits}", ViewType.ALL, max_results=1):
        return True
    parents = every_page(search, [experiment_id], f"{query} and tags.`radpl.key` != ''")
    earlier = [run for run in parents if FITS_TAG not in run.data.tags]
    return any(run.data.metrics.get("accuracy_mean") == round(mean, 7) for run in earlier)


def _log_family(tracker: Tracker, experiment_id: str, results: Results, family: Family) -> None:
    rows, fits = [row for row, _ in family], [fit for _, fit in family]
    first, setting = rows[0], results.setting(rows[0].experiment)
    name = ", ".join([results.titles[first.method], *(f"{key}={value}" for key, value in first.point.items())])
    if len(results.settings) > 1:
        name = f"{name} on {first.experiment}"
    tags = {"radpl.experiment": first.experiment, "radpl.method": first.method, "radpl.rebuilt": "true"}
    source = (setting.dataset or setting.name, "not recorded")
    parent = tracker.create_run(experiment_id, f"{name} (rebuilt)", tags, *source)
    for row, fit in family:
        place = {PARENT: parent.info.run_id, "radpl.split": str(row.split)}
        child = tracker.create_run(experiment_id, f"{name}, split {row.split} (rebuilt)", tags | place, *source)
        _log_split(tracker, child.info.run_id, row, fit)

    means: dict[str, float] = {}
    for metric in METRICS:
        means |= accuracy_summary((getattr(row, metric) for row in rows), metric)
    parameters = shared_parameters([fit.settings for fit in fits]) | {"splits": len(rows)}
    tracker.log(parent.info.run_id, parameters, summary_points(means, rows), now(), f"{NOTE} {setting.description}")
    if predictions := results.files.get(results.predictions_file(first.method)):
        tracker.log_files(parent, {"predictions.csv": predictions})
    tracker.client.set_tag(parent.info.run_id, FITS_TAG, fits_digest(fits))
    tracker.client.set_terminated(parent.info.run_id, "FAILED" if any(row.error for row in rows) else "FINISHED")


def _log_split(tracker: Tracker, run_id: str, row: Result, fit: Fit) -> None:
    scores = {metric: getattr(row, metric) for metric in SPLIT_METRICS} | row.scores
    points = [(metric, value, 0) for metric, value in scores.items() if value is not None]
    tracker.log(run_id, fit.settings | {"split": row.split}, points + curve_points(row.objective), now(), row.error)
    tracker.client.set_terminated(run_id, "FAILED" if row.error else "FINISHED")
