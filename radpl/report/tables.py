"""The report's tables of scores and timings, with their cells as text."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from radpl.datasets.catalog import CATALOG
from radpl.evaluation.results import METRICS, ExperimentInfo, Results, is_detection, mean_curve
from radpl.report.cells import (
    INTERVAL,
    RULE,
    accuracy_cell,
    filled_columns,
    lead_cells,
    lead_heading,
    metric_heading,
    rule_cell,
    rule_notes,
)
from radpl.report.published import PUBLISHED
from radpl.report.statistics import Comparison, mean_ranks, paired_difference

NOT_MEASURED = "not measured"
TEXT_COLUMNS = ("Method", "Best method", "Runner-up", "Settings", RULE, "Runner-up's rule")
#: A cell's row and column.
Place = tuple[int, int]


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    #: The cells with the best values, which are shown in bold.
    best_cells: Collection[Place] = ()
    #: The same table with fewer columns or shorter notes, if it has more than a manuscript needs.
    brief: "Table | None" = None

    @property
    def for_manuscript(self) -> "Table":
        return self.brief or self

    @property
    def best_rows(self) -> list[int]:
        """The rows of the best methods, in a table that ranks the methods by its second column alone."""
        is_ranking = self.header[0] == "Method" and all(column == 1 for _, column in self.best_cells)
        return [row for row, _ in self.best_cells] if is_ranking else []

    def is_text(self, column: int) -> bool:
        return self.header[column] in TEXT_COLUMNS

    def exports(self) -> list["Table"]:
        """Return the tables to write as files. The intervals get a file of their own, so the columns stay stable."""
        if INTERVAL not in self.header:
            return [self]
        frame = pd.DataFrame(self.rows, columns=self.header)
        lead = self.header[self.header.index(INTERVAL) - 1]
        scores, leads = frame.drop(columns=INTERVAL), frame.filter(["Method", lead, INTERVAL, RULE])
        return [
            replace(self, header=list(scores), rows=scores.to_numpy().tolist()),
            Table(f"{self.name}.leads", self.title, list(leads), leads.to_numpy().tolist(), self.for_manuscript.notes),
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
    return [make(results, results.setting(str(name)), rows) for name, rows in groups] if make else []


def ranks_table(everything: list[Results]) -> Table | None:
    """Return the table of mean ranks, if two or more methods have run on two or more data sets."""
    titles: dict[str, str] = {}
    frames = []
    for results in everything:
        if results.kind in ("experiment", "recognition") and results.rows:
            titles = results.titles | titles
            datasets = {setting.name: setting.dataset or setting.name for setting in results.settings}
            by_method = results.frame().groupby(["experiment", "method"], sort=False)
            means = by_method.agg(score=("score", "mean"), chosen=("chosen", list)).reset_index()
            frames.append(means.assign(dataset=means.experiment.map(datasets)))
    if not frames:
        return None
    scores = pd.concat(frames).dropna().drop_duplicates(["experiment", "method"])
    ranks = mean_ranks(scores)
    if min(ranks.shape) < 2:
        return None
    ranks.insert(0, "Mean rank", ranks.mean(axis=1), allow_duplicates=True)
    ranks = ranks.iloc[ranks.iloc[:, 0].argsort()]
    body = [[titles[str(method)], *map(_figure, row)] for method, row in ranks.iterrows()]
    note = (
        "Rank 1 is the best. A method is ranked among the methods of the same experiment, by that experiment's "
        "metric, and its mean is over the data sets that it ran on. A data set with several experiments counts once."
    )
    notes = [note, *rule_notes(titles, scores.explode("chosen", ignore_index=True))]
    header, best = ["Method", *map(str, ranks.columns)], _highest_in_column(-ranks.iloc[:, 0], 1)
    return Table("summary.ranks", "Mean ranks across data sets", header, body, notes, best)


def comparisons(results: Results, experiment: str) -> dict[str, Comparison | None]:
    """Compare each other method of an experiment with the reference method, but no detector with a classifier."""
    frame = results.frame()
    rows = frame[frame.experiment == experiment]
    by_split = rows.pivot(index="split", columns="method", values="score")
    reference, folds = results.reference_method, results.setting(experiment).folds
    if reference not in by_split:
        return {}
    is_detector = rows.scores.map(is_detection).groupby(rows.method).any()
    others = by_split.loc[:, is_detector == is_detector[reference]].drop(columns=reference)
    return {
        str(method): paired_difference(own, by_split[reference], rows.n_test.max(), folds)
        for method, own in others.items()
    }


def highest(values: Collection[float]) -> list[int]:
    """Return the positions of the highest value. A single value has nothing to beat, and gives none."""
    rounded = pd.Series(list(values), dtype=float).round(10)
    return np.flatnonzero(rounded == rounded.max()).tolist() if len(values) > 1 else []


def _highest_in_column(values: Collection[float], column: int) -> list[Place]:
    return [(row, column) for row in highest(values)]


def _failures(results: Results, rows: pd.DataFrame) -> list[str]:
    failed = rows[["method", "error"]].dropna().drop_duplicates()
    return [f"{results.titles[method]} failed: {error}" for method, error in failed.itertuples(index=False)]


def _table(
    results: Results,
    setting: ExperimentInfo,
    rows: pd.DataFrame,
    cells: pd.DataFrame,
    best: Collection[Place] = (),
    notes: Collection[str] = (),
) -> Table:
    """Return the table of one experiment. Its notes are the given ones, the protocol and the failures."""
    is_alone = len(results.settings) == 1
    waiting = f"The experiment {setting.name} has not run, because its data has not been added (`radpl data add`)."
    before, protocol, after = (
        [*notes, *setting.deviation_notes],
        setting.description or waiting,
        _failures(results, rows),
    )
    table = Table(
        name=results.slug if is_alone else f"{results.slug}.{setting.name}",
        title=results.title if is_alone else f"{results.title}: {setting.name}",
        header=list(cells.columns),
        rows=cells.fillna("").to_numpy().tolist(),
        notes=[*before, *protocol.splitlines(), *after],
        best_cells=best,
    )
    return replace(table, brief=replace(table, notes=[*before, setting.brief or protocol, *after]))


def _with_rules(cells: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Add a column with each method's labelling rule, if any of the methods has one."""
    rules = rows.groupby("method").chosen.apply(rule_cell)
    return cells.assign(**{RULE: rules}) if any(rules) else cells


def _recognition(results: Results, frame: pd.DataFrame, column: int) -> Table:
    setting, heading = results.settings[column], metric_heading(results.metric)
    rows = frame[frame.experiment == setting.name]
    # The paper gives accuracies, which would mislead beside another metric.
    figures = PUBLISHED.get(results.published or "", {}) if results.metric == "accuracy" else {}
    published = {method: _figure(values[column]) for method, values in figures.items() if column < len(values)}
    if rows.empty:
        body = [[results.titles.get(method, method), NOT_MEASURED, figure] for method, figure in published.items()]
        return _table(results, setting, rows, pd.DataFrame(body, columns=["Method", heading, "Published"]))

    scores = rows.groupby("method", sort=False).score
    columns = {
        "Method": pd.Series(results.titles),
        heading: scores.apply(accuracy_cell),
        "Best": (100 * scores.max()).map(_figure),
        "Splits": scores.size().astype(str),
    }
    cells = pd.DataFrame(columns, index=list(results.titles))
    if published:
        cells["Published"] = pd.Series(published)
    if found := comparisons(results, setting.name):
        differences = {method: _difference_cells(each) for method, each in found.items()}
        headings = [lead_heading(results.titles[results.reference_method]), INTERVAL, "p", "Won", "Lost"]
        cells = cells.join(pd.DataFrame.from_dict(differences, "index", columns=headings))
    best = _highest_in_column(scores.mean().reindex(cells.index), 1)
    table = _table(results, setting, rows, _with_rules(cells, rows), best)
    return replace(table, brief=_narrow(table.for_manuscript, results, setting, rows))


def _narrow(table: Table, results: Results, setting: ExperimentInfo, rows: pd.DataFrame) -> Table:
    """Return a table of scores as a manuscript has it, with a caption that stands alone and the rules as a note."""
    reference = results.titles[results.reference_method]
    headings = ["Lead" if heading == lead_heading(reference) else heading for heading in table.header]
    wanted = ["Method", metric_heading(results.metric), "Splits", "Published", "Lead", INTERVAL]
    header, body = filled_columns(wanted, [dict(zip(headings, row, strict=True)) for row in table.rows])
    notes = ["Each score is the mean ± the standard deviation over the splits."] if rows.split.any() else []
    if "Lead" in header:
        notes.append(f"The lead is over {reference}, in percentage points.")
    if INTERVAL in header:
        correction = ", with Nadeau and Bengio's correction for folds" if setting.folds else ""
        notes.append(f"Its interval is that of a paired t-test{correction}.")
    dataset = CATALOG[setting.dataset].title if setting.dataset in CATALOG else setting.dataset or setting.name
    title = f"{METRICS[results.metric]} on {dataset}"
    if setting.name != setting.dataset:
        title += f" ({setting.name})"
    notes += [*rule_notes(results.titles, rows), *table.notes]
    return replace(table, title=title, header=header, rows=body, notes=notes)


def _difference_cells(found: Comparison | None) -> list[str]:
    if found is None:
        return [""] * 5
    p_value = ""
    if found.p_value is not None:
        p_value = "<0.001" if found.p_value < 0.001 else f"{found.p_value:.3f}"
    return [*lead_cells(found), p_value, str(found.won), str(found.lost)]


def _convergence(results: Results, frame: pd.DataFrame) -> Table:
    body = []
    for (experiment, method), rows in frame.groupby(["experiment", "method"], sort=False):
        curve = np.array(mean_curve(rows.objective))
        rises = sum(int((np.diff(objective) > 0).sum()) for objective in rows.objective)
        cells = [str(len(curve)), str(rises), _settling_round(curve)] if len(curve) else [""] * 3
        body.append([str(experiment), results.titles[str(method)], str(len(rows)), *cells, accuracy_cell(rows.score)])
    header = ["Experiment", "Method", "Splits", "Rounds", "Rises", "95% of the fall by round"]
    note = (
        "Rises counts the rounds, over all splits, that raised the objective. The next column gives the round by "
        "which 95% of the objective's decrease after round 1 had happened."
    )
    deviations = [f"{setting.name}: {text}" for setting in results.settings for text in setting.deviation_notes]
    notes = [note, *rule_notes(results.titles, frame), *deviations, *_failures(results, frame)]
    return Table(results.slug, results.title, [*header, metric_heading(results.metric)], body, notes)


def _settling_round(curve: np.ndarray) -> str:
    fall = curve[0] - curve
    return str(np.argmax(fall >= 0.95 * fall[-1]) + 1) if fall[-1] > 0 else ""


def mean_seconds(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean training and test time, over the fits that succeeded."""
    return rows[rows.error.isna()].groupby("method", sort=False)[["train_seconds", "test_seconds"]].mean()


def _timing(results: Results, setting: ExperimentInfo, rows: pd.DataFrame) -> Table:
    methods, seconds, scores = list(results.titles), mean_seconds(rows), rows.groupby("method").score
    columns = {
        "Method": pd.Series(results.titles),
        "Train (s)": seconds.train_seconds.map("{:.3f}".format),
        "Test (s)": seconds.test_seconds.map("{:.3f}".format),
        metric_heading(results.metric): scores.apply(accuracy_cell),
    }
    best = []
    for column, merits in enumerate([-seconds.train_seconds, -seconds.test_seconds, scores.mean()], 1):
        best += _highest_in_column(merits.reindex(methods), column)
    return _table(results, setting, rows, _with_rules(pd.DataFrame(columns, index=methods, dtype=object), rows), best)


def _sweep(results: Results, setting: ExperimentInfo, rows: pd.DataFrame) -> Table:
    """Return a row for each value of the varied settings, and a column for each method."""
    keys, methods = list(results.rows[0].point), list(results.titles)
    varied = [f"point.{key}" for key in keys]
    cells = rows.pivot_table("score", varied, "method", aggfunc=accuracy_cell, sort=False).reindex(columns=methods)
    means = rows.pivot_table("score", varied, "method").reindex(index=cells.index, columns=methods).to_numpy()
    if len(methods) == 1:
        best = _highest_in_column(means[:, 0], len(keys))
    else:
        best = [(row, len(keys) + column) for row, own in enumerate(means) for column in highest(own)]
    cells = cells.reset_index().set_axis([*keys, *results.titles.values()], axis=1)
    note = f"{metric_heading(results.metric)}: the mean ± the standard deviation over the splits."
    return _table(results, setting, rows, cells, best, [note, *rule_notes(results.titles, rows)])


def _figure(value: float | None) -> str:
    return "" if value is None or np.isnan(value) else f"{value:.2f}"
