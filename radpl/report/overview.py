"""The report's other tables: the opening summary, each method's settings, and the scores on withheld classes."""

from collections.abc import Iterator

import pandas as pd

from radpl.evaluation.results import Result, Results
from radpl.evaluation.scores import REJECT_LEVEL, SCORE_TITLES
from radpl.report.tables import Table, accuracy_cell


def summary_table(everything: list[Results]) -> Table | None:
    body = []
    for results in everything:
        if results.kind not in ("experiment", "recognition"):
            continue
        for experiment, rows in results.frame().groupby("experiment", sort=False):
            accuracies = rows.groupby("method", sort=False).accuracy
            ranking = accuracies.mean().sort_values(ascending=False, kind="stable").index[:2]
            cells = [[results.titles[method], accuracy_cell(accuracies.get_group(method))] for method in ranking]
            name = results.name if results.kind == "experiment" else f"{results.title}: {experiment}"
            body.append([name, *cells[0], *(cells[1] if len(cells) > 1 else ["", ""])])
    header = ["Experiment", "Best method", "Accuracy (%)", "Runner-up", "Its accuracy (%)"]
    note = "Methods are ranked by mean accuracy. Each experiment's table shows whether a difference is significant."
    return Table("summary.best", "Summary", header, body, [note]) if body else None


def detail_tables(results: Results) -> Iterator[Table]:
    if any(row.scores for row in results.rows):
        yield _withheld_classes(results)
    if results.arguments:
        yield _settings(results)


def _withheld_classes(results: Results) -> Table:
    scored = [row for row in results.rows if row.scores]
    keys = [(row.experiment, results.titles[row.method], *map(str, row.point.values())) for row in scored]
    frame = pd.DataFrame([row.scores for row in scored], pd.MultiIndex.from_tuples(keys), list(SCORE_TITLES))
    means = 100 * frame.groupby(level=list(range(len(keys[0]))), sort=False).mean()
    body = [[*key, *("" if pd.isna(value) else f"{value:.1f}" for value in row)] for key, row in means.iterrows()]
    note = (
        "Means in per cent. Strangers are test samples of unknown classes, which were withheld from training. The "
        "AUROC measures how well they are told from samples of known classes. A sample is rejected if its "
        f"familiarity is below {REJECT_LEVEL}, and kept otherwise."
    )
    header = ["Experiment", "Method", *scored[0].point, *SCORE_TITLES.values()]
    return Table(f"{results.slug}.strangers", "Withheld classes", header, body, [note])


def _settings(results: Results) -> Table:
    body = [
        [
            results.titles[method],
            _atoms([row for row in results.rows if row.method == method]),
            ", ".join(f"{name}={arguments[name]}" for name in results.changed_arguments.get(method, arguments))
            or "the defaults",
        ]
        for method, arguments in results.arguments.items()
    ]
    notes = (
        ["Only settings that differ from the defaults are shown; MLflow has them all."]
        if results.changed_arguments
        else []
    )
    return Table(f"{results.slug}.settings", "Settings", ["Method", "Atoms used", "Settings"], body, notes)


def _atoms(rows: list[Result]) -> str:
    """Give the number of atoms, as "200 (5 per class)". A class has no more atoms than samples."""
    total = _span([row.n_atoms for row in rows if row.n_atoms])
    each = _span([count for row in rows for count in row.class_atoms])
    return f"{total} ({each} per class)" if each else total


def _span(counts: list[int]) -> str:
    return " to ".join(map(str, sorted({min(counts), max(counts)}))) if counts else ""
