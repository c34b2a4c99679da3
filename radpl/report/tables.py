"""Stored results as tables of text."""

from dataclasses import dataclass, field
from itertools import product, zip_longest

import numpy as np

from radpl.evaluation.results import Results, Row, accuracy_summary, distinct, mean_curve
from radpl.report.published import PUBLISHED
from radpl.report.statistics import Comparison, paired

REFERENCE = "radpl"
NOT_MEASURED = "not measured"
COMPARISON_HEADER = ["Lead over RA-DPL", "p", "Won", "Lost"]


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


def tables(results: Results) -> list[Table]:
    if results.kind in ("experiment", "recognition"):
        return [_recognition(results, column) for column in range(len(results.settings))]
    if results.kind == "timing":
        return [_timing(results, name) for name in results.measured]
    if results.kind == "convergence" and results.rows:
        return [_convergence(results)]
    if results.kind in ("curve", "grid"):
        return [_sweep(results, name) for name in results.measured]
    return []


def accuracy_cell(rows: list[Row]) -> str:
    summary = accuracy_summary(row.accuracy for row in rows)
    if not summary:
        return "failed" if rows else ""
    failures = sum(row.error is not None for row in rows)
    spread = f" ± {100 * summary['accuracy_std']:.2f}" * (len(rows) - failures > 1)
    return f"{100 * summary['accuracy_mean']:.2f}{spread}" + f" ({failures} failed)" * bool(failures)


def _failures(results: Results, rows: list[Row]) -> list[str]:
    return distinct(f"{results.titles[row.method]} failed: {row.error}" for row in rows if row.error)


def _table(results: Results, experiment: str, header: list[str], body: list[list[str]]) -> Table:
    is_alone = len(results.settings) == 1
    description = next(setting.description for setting in results.settings if setting.name == experiment)
    waiting = f"The experiment {experiment} waits for its data (`radpl data add`)."
    failures = _failures(results, results.select(experiment=experiment))
    return Table(
        name=results.slug if is_alone else f"{results.slug}.{experiment}",
        title=results.title if is_alone else f"{results.title}: {experiment}",
        header=header,
        rows=body,
        notes=[*(description or waiting).splitlines(), *failures],
    )


def _recognition(results: Results, column: int) -> Table:
    experiment = results.settings[column].name
    figures = PUBLISHED.get(results.published or "", {})
    published = {method: values[column] for method, values in figures.items() if column < len(values)}
    if experiment not in results.measured:
        body = [
            [results.titles.get(method, method), NOT_MEASURED, _figure(value)] for method, value in published.items()
        ]
        return _table(results, experiment, ["Method", "Accuracy (%)", "Published"], body)

    reference = results.select(experiment=experiment, method=REFERENCE)
    lines = []
    for method, title in results.titles.items():
        rows = results.select(experiment=experiment, method=method)
        best = accuracy_summary(row.accuracy for row in rows).get("accuracy_best")
        line = {
            "Method": title,
            "Accuracy (%)": accuracy_cell(rows),
            "Best": _figure(best and 100 * best),
            "Splits": str(len(rows)),
        }
        if published:
            line["Published"] = _figure(published.get(method))
        if reference and len(results.titles) > 1:
            cells = _comparison_cells(paired(rows, reference) if method != REFERENCE else None)
            line.update(zip_longest(COMPARISON_HEADER, cells, fillvalue=""))
        lines.append(line)
    return _table(results, experiment, list(lines[0]), [list(line.values()) for line in lines])


def _comparison_cells(found: Comparison | None) -> list[str]:
    if found is None:
        return []
    p_value = "" if found.p_value is None else "<0.001" if found.p_value < 0.001 else f"{found.p_value:.3f}"
    return [f"{100 * found.lead:+.2f}", p_value, str(found.won), str(found.lost)]


def _convergence(results: Results) -> Table:
    body = []
    for experiment, (method, title) in product(results.measured, results.titles.items()):
        rows = results.select(experiment=experiment, method=method)
        curve = np.array(mean_curve(row.objective for row in rows))
        rises = sum(int((np.diff(row.objective) > 0).sum()) for row in rows)
        cells = [str(len(curve)), str(rises), _settling_round(curve)] if len(curve) else [""] * 3
        body.append([experiment, title, str(len(rows)), *cells, accuracy_cell(rows)])
    header = ["Experiment", "Method", "Splits", "Rounds", "Rises", "95% of the fall by round", "Accuracy (%)"]
    note = "Rises counts the rounds, over all splits, that raised the objective. The fall is that after round 1."
    return Table(results.slug, results.title, header, body, [note, *_failures(results, results.rows)])


def _settling_round(curve: np.ndarray) -> str:
    fall = curve[0] - curve
    return str(np.argmax(fall >= 0.95 * fall[-1]) + 1) if fall[-1] > 0 else ""


def _timing(results: Results, experiment: str) -> Table:
    body = []
    for method, title in results.titles.items():
        rows = results.select(experiment=experiment, method=method)
        seconds = [f"{mean_seconds(rows, name):.3f}" for name in ("train_seconds", "test_seconds")]
        body.append([title, *(cell.replace("nan", "") for cell in seconds), accuracy_cell(rows)])
    return _table(results, experiment, ["Method", "Train (s)", "Test (s)", "Accuracy (%)"], body)


def mean_seconds(rows: list[Row], name: str) -> float:
    seconds = [getattr(row, name) for row in rows if row.error is None]
    return float(np.mean(seconds)) if seconds else np.nan


def _sweep(results: Results, experiment: str) -> Table:
    points = distinct(row.point for row in results.select(experiment=experiment))
    body = [
        [*map(str, point.values())]
        + [
            accuracy_cell(results.select(experiment=experiment, method=method, point=point))
            for method in results.titles
        ]
        for point in points
    ]
    return _table(results, experiment, [*points[0], *results.titles.values()], body)


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"
