"""The text of the cells that the report and the terminal share: scores, differences and labelling rules."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from radpl.evaluation.results import DETECTION_TITLES, METRICS, accuracy_summary, is_detection
from radpl.report.statistics import Comparison

INTERVAL, RULE = "95% interval", "Rule"
DETECTION_HEADINGS = {name: f"{title} (%)" for name, title in DETECTION_TITLES.items()}


def metric_heading(metric: str) -> str:
    return f"{METRICS[metric]} (%)"


def lead_heading(reference_title: str) -> str:
    return f"Lead over {reference_title}"


def accuracy_cell(accuracies: Iterable[float | None]) -> str:
    """Format the values of any metric as "mean ± standard deviation" in per cent. None or NaN is a failed fit."""
    values = list(accuracies)
    if not (summary := accuracy_summary(values)):
        return "failed" if values else ""
    n_failed, cell = sum(map(pd.isna, values)), f"{100 * summary['accuracy_mean']:.2f}"
    if len(values) - n_failed > 1:
        cell += f" ± {100 * summary['accuracy_std']:.2f}"
    return f"{cell} ({n_failed} failed)" if n_failed else cell


def detection_cells(scores: Iterable[Mapping[str, float]]) -> dict[str, str]:
    """Format the metrics of a detector's fits by heading. There are none for a classifier's."""
    own = list(filter(is_detection, scores))
    values = {heading: [each[name] for each in own if name in each] for name, heading in DETECTION_HEADINGS.items()}
    return {heading: accuracy_cell(found) for heading, found in values.items() if found}


def lead_cells(found: Comparison | None) -> list[str]:
    """Format a difference and its interval in percentage points."""
    if found is None:
        return ["", ""]
    bounds = ", ".join(f"{100 * bound:+z.2f}" for bound in found.interval or ())
    return [f"{100 * found.difference:+z.2f}", bounds and f"[{bounds}]"]


def rule_cell(choices: Iterable[Mapping[str, Any]]) -> str:
    """Name the labelling rules that these fits used.

    A dictionary pair's rule is a number, so several are given as a range. Rules with names are counted.
    """
    rules = [chosen["rule"] for chosen in choices if "rule" in chosen]
    if all(isinstance(rule, str) for rule in rules):
        counts = Counter(rules).most_common()
        return counts[0][0] if len(counts) == 1 else ", ".join(f"{rule} ×{count}" for rule, count in counts)
    if min(rules) < max(rules):
        return f"{min(rules):g} to {max(rules):g}"
    return f"{rules[0]:g}" if rules[0] else "Eq. 24"


def rule_notes(titles: Mapping[str, str], rows: pd.DataFrame) -> list[str]:
    """Say which rule each method used in these rows of results, for a table that has no column for it."""
    rules = {method: rule_cell(rows.chosen[rows.method == method]) for method in titles}
    used = [f"{rule} for {titles[method]}" for method, rule in rules.items() if rule]
    return [f"Labelling rule: {'; '.join(used)}."] if used else []


def filled_columns(headings: Iterable[str], rows: list[dict[str, str]]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of a table, with those of the headings under which any row has a value."""
    header = [heading for heading in headings if any(row.get(heading) for row in rows)]
    return header, [[row.get(heading, "") for heading in header] for row in rows]
