"""splits.csv: one tidy table with a row for each fit, its settings and its scores."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

from flows.results.summary import MethodRun
from radpl._utils.csv_text import csv_text, original_cell
from radpl._utils.digest import digest
from radpl.errors import RadplError
from radpl.evaluation.results import METRICS, Result, Results

FILE = "splits.csv"
FIRST_COLUMNS = ("study", "experiment", "method", "split")
LAST_COLUMNS = ("n_train", "n_test", *METRICS, "error")


def fit_settings(run: MethodRun, result: Result) -> dict[str, Any]:
    """Return a fit's protocol and its classifier's arguments, with the values that it chose or that a study varies."""
    trial = run.arm.trials[0]
    protocol = {
        "dataset": run.provenance.dataset,
        "features": run.provenance.features,
        "train_per_class": None if trial.folds or trial.given_split else trial.train_per_class,
        "folds": trial.folds,
        "atoms": trial.atoms,
        "seed": trial.seed,
        "tune": trial.tune or None,
        "corruption": trial.corruption and f"{trial.corruption.kind}:{trial.corruption.side}",
        "level": trial.corruption and trial.corruption.level,
        "withhold": trial.withhold,
        "pile": trial.pile,
    }
    arguments = trial.classifier().get_params(deep=False) | result.used
    for name in {"random_state", "n_jobs"} - trial.settings.keys():
        arguments.pop(name, None)
    taken = {*FIRST_COLUMNS, *protocol, *LAST_COLUMNS}
    own = {f"method.{name}" if name in taken else name: value for name, value in (arguments | result.chosen).items()}
    return protocol | run.arm.point | own


def fits_table(everything: list[Results]) -> str:
    """Return the table as CSV. A setting has a column if any fit has a value for it."""
    fits = [
        ("" if results.kind == "experiment" else results.name, row) for results in everything for row in results.rows
    ]
    names = dict.fromkeys(name for _, row in fits for name in row.settings)
    settings = [name for name in names if any(row.settings.get(name) is not None for _, row in fits)]
    lines = [[*FIRST_COLUMNS, *settings, *LAST_COLUMNS]]
    for study, row in fits:
        values = [study, row.experiment, row.method, row.split]
        values += [row.settings.get(name) for name in settings] + [getattr(row, name) for name in LAST_COLUMNS]
        lines.append(["" if value is None else str(value) for value in values])
    return csv_text(lines)


class Fit(NamedTuple):
    """What the table says of one fit: the settings that have a value, as text, and the accuracy."""

    settings: dict[str, str]
    accuracy: float | None

    @classmethod
    def of(cls, run: MethodRun, result: Result) -> "Fit":
        settings = fit_settings(run, result).items()
        return cls({name: str(value) for name, value in settings if value is not None and str(value)}, result.accuracy)


def read_fits(path: Path, results: Results) -> list[Fit]:
    """Return the fits of one experiment or study from the table, in the order of its rows."""
    with path.open(encoding="utf-8", newline="") as stream:
        lines = list(csv.DictReader(stream))
    study, others = "" if results.kind == "experiment" else results.name, {*FIRST_COLUMNS, *LAST_COLUMNS}
    measured = results.measured
    own = [line for line in lines if line.get("study") == study and line.get("experiment") in measured]
    if len(own) != len(results.rows):
        raise RadplError(f"{path} does not match the other results; `dvc checkout --force results` restores it")
    return [
        Fit({name: original_cell(cell) for name, cell in line.items() if cell and name not in others}, row.accuracy)
        for line, row in zip(own, results.rows, strict=True)
    ]


def fits_digest(fits: list[Fit]) -> str:
    """Return a digest by which the same fits are known in any clone of a workspace.

    It leaves out ``atoms``, which changes a fit only through the classifier's own ``n_atoms``.
    """
    return digest([(fit.settings | {"atoms": None}, fit.accuracy) for fit in fits])
