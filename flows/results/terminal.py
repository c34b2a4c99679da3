"""The table of scores that ends `dvc repro`, and that `radpl results` prints again."""

import os

from flows._utils.console import say, show_table
from flows.workspace import Workspace
from radpl.evaluation.results import Results
from radpl.report.cells import (
    DETECTION_HEADINGS,
    INTERVAL,
    RULE,
    accuracy_cell,
    detection_cells,
    filled_columns,
    lead_cells,
    lead_heading,
    metric_heading,
    rule_cell,
)
from radpl.report.tables import comparisons


def show_results(workspace: Workspace, everything: list[Results]) -> None:
    """Print each method's score and its lead over the reference method, and say where to see more."""
    # Experiments share a table if they have the same metric and the same reference.
    tables: dict[tuple[str, str], list[dict[str, str]]] = {}
    for results in everything:
        if results.kind == "experiment":
            headings = metric_heading(results.metric), lead_heading(results.titles[results.reference_method])
            tables.setdefault(headings, []).extend(_rows(results, *headings))
    if not tables:
        say("params.yaml has no experiment, so there are no results")
        return
    for (score, lead), rows in tables.items():
        say("")
        columns = ["Experiment", "Method", score, *DETECTION_HEADINGS.values(), "Splits", lead, INTERVAL, RULE]
        show_table(*filled_columns(columns, rows), text_columns=2)
    program = workspace.root / ".venv" / "bin" / "radpl"
    command = os.path.relpath(program) if program.exists() and not os.environ.get("VIRTUAL_ENV") else "radpl"
    page = os.path.relpath(workspace.report / "index.html")
    say(f"\nThe report is {page}. Compare the runs in MLflow with: {command} ui")


def _rows(results: Results, score: str, lead: str) -> list[dict[str, str]]:
    """Return each method's cells by heading, where ``score`` and ``lead`` are the two headings that vary."""
    found, rows = comparisons(results, results.name), []
    for method, fits in results.frame().groupby("method", sort=False):
        difference, interval = lead_cells(found.get(str(method)))
        rows.append(
            {
                "Experiment": results.name,
                "Method": results.titles[str(method)],
                score: accuracy_cell(fits.score),
                "Splits": str(len(fits)),
                lead: difference,
                INTERVAL: interval,
                RULE: rule_cell(fits.chosen),
                **detection_cells(fits.scores),
            }
        )
    return rows
