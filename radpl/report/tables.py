"""The report's tables of accuracies and timings, with their cells as text."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from radpl.evaluation.results import Results, accuracy_summary, mean_curve
from radpl.report.published import PUBLISHED
from radpl.report.statistics import Comparison, mean_ranks, paired

REFERENCE = "radpl"
NOT_MEASURED = "not measured"
LEAD, INTERVAL = "Lead over RA-DPL", "95% interval"
TEXT_COLUMNS = ("Method", "Best method", "Runner-up", "Settings")


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    #: The rows with the highest accuracy, in a table that compares methods.
    best_rows: list[int] = field(default_factory=list)

    def is_text(self, column: int) -> bool:
        return self.header[column] in TEXT_COLUMNS

    def exports(self) -> list["Table"]:
        """Return the tables to write as files. The intervals get a file of their own, so the columns stay stable."""
        if INTERVAL not in self.header:
            return [self]
        frame = pd.DataFrame(self.rows, columns=self.header)
        parts = {self.name: frame.drop(columns=INTERVAL), f"{self.name}.leads": frame[["Method", LEAD, INTERVAL]]}
        return [
            replace(self, name=name, header=list(part), rows=part.to_numpy().tolist()) for name, part in parts.items()
        ]


def tables(results: Results) -> list[Table]:
    """Return the main tables of an experiment or a study."""
    frame = results.frame()
    if results.kind in ("experiment", "recognition"):
        return [_recognition(results, frame, column) for column in range(len(results.settings))]
    if results.kind == "convergence" and results.rows:
        return [_convergence(results, frame)]
    make = {"timing": _timing, "curve": _sweep, "grid": _sweep}.get(results.kind)
    groups = frame.groupby("experiment", sort=False)
    return [_table(results, str(name), rows, make(results, rows)) for name, rows in groups] if make else []


def ranks_table(everything: list[Results]) -> Table | None:
    """Return the table of mean ranks, if two or more methods have run on two or more data sets."""
    titles: dict[str, str] = {}
    frames = []
    for results in everything:
        if results.kind in ("experiment", "recognition") and results.rows:
            titles = results.titles | titles
            datasets = {setting.name: setting.dataset or setting.name for setting in results.settings}
            means = results.frame().groupby(["experiment", "method"], sort=False).accuracy.mean().reset_index()
            frames.append(means.assign(dataset=means.experiment.map(datasets)))
    if not frames:
        return None
    ranks = mean_ranks(pd.concat(frames).dropna().drop_duplicates(["experiment", "method"]))
    if min(ranks.shape) < 2:
        return None
    ranks.insert(0, "Mean rank", ranks.mean(axis=1), allow_duplicates=True)
    body = [
        [titles[str(method)], *map(_figure, row)] for method, row in ranks.iloc[ranks.iloc[:, 0].argsort()].iterrows()
    ]
    note = (
        "Rank 1 is the best. A method is ranked among the methods of the same experiment, and its mean is over the "
        "data sets that it ran on. A data set with several experiments counts once."
    )
    return Table("summary.ranks", "Mean ranks across data sets", ["Method", *map(str, ranks.columns)], body, [note])


def accuracy_cell(accuracies: Iterable[float | None]) -> str:
    """Format accuracies as "mean ± standard deviation" in per cent. None or NaN counts as a failed fit."""
    values = list(accuracies)
    if not (summary := accuracy_summary(values)):
        return "failed" if values else ""
    n_failed, cell = sum(map(pd.isna, values)), f"{100 * summary['accuracy_mean']:.2f}"
    if len(values) - n_failed > 1:
        cell += f" ± {100 * summary['accuracy_std']:.2f}"
    return f"{cell} ({n_failed} failed)" if n_failed else cell


def _failures(results: Results, rows: pd.DataFrame) -> list[str]:
    failed = rows[["method", "error"]].dropna().drop_duplicates()
    return [f"{results.titles[method]} failed: {error}" for method, error in failed.itertuples(index=False)]


def _table(results: Results, experiment: str, rows: pd.DataFrame, cells: pd.DataFrame) -> Table:
    is_alone = len(results.settings) == 1
    description = next(setting.description for setting in results.settings if setting.name == experiment)
    waiting = f"The experiment {experiment} has not run, because its data has not been added (`radpl data add`)."
    return Table(
        name=results.slug if is_alone else f"{results.slug}.{experiment}",
        title=results.title if is_alone else f"{results.title}: {experiment}",
        header=list(cells.columns),
        rows=cells.fillna("").to_numpy().tolist(),
        notes=[*(description or waiting).splitlines(), *_failures(results, rows)],
    )


def _recognition(results: Results, frame: pd.DataFrame, column: int) -> Table:
    experiment = results.settings[column].name
    rows, figures = frame[frame.experiment == experiment], PUBLISHED.get(results.published or "", {})
    published = {method: _figure(values[column]) for method, values in figures.items() if column < len(values)}
    if rows.empty:
        body = [[results.titles.get(method, method), NOT_MEASURED, figure] for method, figure in published.items()]
        return _table(results, experiment, rows, pd.DataFrame(body, columns=["Method", "Accuracy (%)", "Published"]))

    accuracies = rows.groupby("method", sort=False).accuracy
    columns = {
        "Method": pd.Series(results.titles),
        "Accuracy (%)": accuracies.apply(accuracy_cell),
        "Best": (100 * accuracies.max()).map(_figure),
        "Splits": accuracies.size().astype(str),
    }
    cells = pd.DataFrame(columns, index=list(results.titles))
    if published:
        cells["Published"] = pd.Series(published)
    by_split = rows.pivot(index="split", columns="method", values="accuracy")
    comparisons = {}
    if REFERENCE in by_split and len(results.titles) > 1:
        sizes = rows.n_train.max(), rows.n_test.max()
        others = by_split.drop(columns=REFERENCE)
        comparisons = {method: paired(own, by_split[REFERENCE], *sizes) for method, own in others.items()}
        differences = {method: _difference_cells(found) for method, found in comparisons.items()}
        cells = cells.join(pd.DataFrame.from_dict(differences, "index", columns=[LEAD, INTERVAL, "p", "Won", "Lost"]))
    means = accuracies.mean().reindex(cells.index).round(10)
    best_rows = np.flatnonzero(means == means.max()).tolist() if len(cells) > 1 else []
    table = _table(results, experiment, rows, cells)
    return replace(table, best_rows=best_rows, notes=[*_large_p_note(comparisons, rows), *table.notes])


def _large_p_note(comparisons: dict[str, Comparison | None], rows: pd.DataFrame) -> list[str]:
    """Explain why a difference that is clear on this data set can have a large p-value, if one does."""
    if not any(each and each.is_clear_here_alone for each in comparisons.values()):
        return []
    return [
        "An interval that excludes zero shows a real difference on this data set. Its p-value can still be large, "
        f"because p asks about new samples from the same source, and {rows.split.nunique()} overlapping splits with "
        f"{rows.n_train.max()} training samples say little about those. More training samples would lower it."
    ]


def _difference_cells(found: Comparison | None) -> list[str]:
    if found is None:
        return [""] * 5
    interval = p_value = ""
    if found.interval and found.p_value is not None:
        interval = "[{:+.2f}, {:+.2f}]".format(*(100 * bound for bound in found.interval))
        p_value = "<0.001" if found.p_value < 0.001 else f"{found.p_value:.3f}"
    return [f"{100 * found.difference:+.2f}", interval, p_value, str(found.won), str(found.lost)]


def _convergence(results: Results, frame: pd.DataFrame) -> Table:
    body = []
    for (experiment, method), rows in frame.groupby(["experiment", "method"], sort=False):
        curve = np.array(mean_curve(rows.objective))
        rises = sum(int((np.diff(objective) > 0).sum()) for objective in rows.objective)
        cells = [str(len(curve)), str(rises), _settling_round(curve)] if len(curve) else [""] * 3
        body.append(
            [str(experiment), results.titles[str(method)], str(len(rows)), *cells, accuracy_cell(rows.accuracy)]
        )
    header = ["Experiment", "Method", "Splits", "Rounds", "Rises", "95% of the fall by round", "Accuracy (%)"]
    note = (
        "Rises counts the rounds, over all splits, that raised the objective. The next column gives the round by "
        "which 95% of the objective's decrease after round 1 had happened."
    )
    return Table(results.slug, results.title, header, body, [note, *_failures(results, frame)])


def _settling_round(curve: np.ndarray) -> str:
    fall = curve[0] - curve
    return str(np.argmax(fall >= 0.95 * fall[-1]) + 1) if fall[-1] > 0 else ""


def mean_seconds(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean training and test time, over the fits that succeeded."""
    return rows[rows.error.isna()].groupby("method", sort=False)[["train_seconds", "test_seconds"]].mean()


def _timing(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    seconds = mean_seconds(rows).map("{:.3f}".format)
    columns = {
        "Method": pd.Series(results.titles),
        "Train (s)": seconds.train_seconds,
        "Test (s)": seconds.test_seconds,
        "Accuracy (%)": rows.groupby("method").accuracy.apply(accuracy_cell),
    }
    return pd.DataFrame(columns, index=list(results.titles), dtype=object)


def _sweep(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    varied = [f"point.{key}" for key in results.rows[0].point]
    cells = rows.pivot_table("accuracy", varied, "method", aggfunc=accuracy_cell, sort=False)
    cells = cells.reindex(columns=list(results.titles)).reset_index()
    return cells.set_axis([*results.rows[0].point, *results.titles.values()], axis=1)


def _figure(value: float | None) -> str:
    return "" if value is None or np.isnan(value) else f"{value:.2f}"
