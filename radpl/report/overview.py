"""The report's other tables: the opening summary, each method's settings, and the scores on withheld classes."""

from collections.abc import Iterator

import pandas as pd

from radpl.evaluation.results import DETECTION_TITLES, METRICS, Result, Results, is_detection
from radpl.evaluation.scores import REJECT_LEVEL, SCORE_TITLES
from radpl.report.cells import RULE, accuracy_cell, metric_heading, rule_cell, rule_notes
from radpl.report.tables import Table


def summary_table(everything: list[Results]) -> Table | None:
    """Return the two best methods of each experiment."""
    compared = [results for results in everything if results.kind in ("experiment", "recognition") and results.rows]
    if not compared:
        return None
    metrics = {results.metric for results in compared}
    heading = metric_heading(compared[0].metric) if len(metrics) == 1 else "Score (%)"
    header = ["Experiment", "Best method", heading, "Runner-up", f"Its {heading[0].lower()}{heading[1:]}"]
    body, rules = [], []
    for results in compared:
        for experiment, rows in results.frame().groupby("experiment", sort=False):
            name = results.name if results.kind == "experiment" else f"{results.title}: {experiment}"
            if len(metrics) > 1:
                name += f" ({METRICS[results.metric]})"
            best, runner_up = _two_best(results, rows)
            body.append([name, *best[:2], *runner_up[:2]])
            rules.append([best[2], runner_up[2]])
    if any(map(any, rules)):
        header += [RULE, "Runner-up's rule"]
        body = [row + own for row, own in zip(body, rules, strict=True)]
    note = "Methods are ranked by their mean. Each experiment's table shows whether a difference is significant."
    return Table("summary.best", "Summary", header, body, [note])


def _two_best(results: Results, rows: pd.DataFrame) -> list[list[str]]:
    """Return the title, the score and the rule of the two best methods. They are empty if there is no second one."""
    by_method = rows.groupby("method", sort=False)
    cells = []
    for method in by_method.score.mean().sort_values(ascending=False, kind="stable").index:
        own = by_method.get_group(method)
        cells.append([results.titles[method], accuracy_cell(own.score), rule_cell(own.chosen)])
    return [*cells, ["", "", ""]][:2]


def detail_tables(results: Results) -> Iterator[Table]:
    scored = [row for row in results.rows if row.scores]
    if detections := [row for row in scored if is_detection(row.scores)]:
        note = (
            "Means in per cent. The AUROC measures how well the scores tell defective images from good ones. False "
            "alarms are the good images that were called anomalous, and defects found are the defective ones."
        )
        yield Table(f"{results.slug}.defects", "Defects", *_mean_scores(results, detections, DETECTION_TITLES), [note])
    if others := [row for row in scored if not is_detection(row.scores)]:
        yield _withheld_classes(results, others)
    if results.arguments:
        yield _settings(results)


def _mean_scores(results: Results, scored: list[Result], titles: dict[str, str]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the body of a table of each method's mean scores."""
    keys = [(row.experiment, results.titles[row.method], *map(str, row.point.values())) for row in scored]
    frame = pd.DataFrame([row.scores for row in scored], pd.MultiIndex.from_tuples(keys), list(titles))
    means = 100 * frame.groupby(level=list(range(len(keys[0]))), sort=False).mean()
    body = [[*key, *("" if pd.isna(value) else f"{value:.1f}" for value in row)] for key, row in means.iterrows()]
    return ["Experiment", "Method", *scored[0].point, *titles.values()], body


def _withheld_classes(results: Results, scored: list[Result]) -> Table:
    note = (
        "Means in per cent. Strangers are test samples of unknown classes, which were withheld from training. The "
        "AUROC measures how well they are told from samples of known classes. A sample is rejected if its "
        f"familiarity is below {REJECT_LEVEL}, and kept otherwise."
    )
    notes = [note, *rule_notes(results.titles, results.frame())]
    return Table(f"{results.slug}.strangers", "Withheld classes", *_mean_scores(results, scored, SCORE_TITLES), notes)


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
