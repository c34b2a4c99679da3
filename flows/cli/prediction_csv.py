"""Printing a model's predictions as CSV, batch by batch."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext

import click
import pandas as pd

from radpl._utils.csv_text import csv_text, joined_labels
from radpl._utils.progress import track, untracked


def write_predictions(tables: Iterable[pd.DataFrame], columns: list[str], min_rows: int) -> pd.Series:
    """Print the tables as one CSV, and return the numbers of samples, of rejected samples, and of labels in sets.

    Nothing is printed until ``min_rows`` rows are ready, so that a small job that fails leaves no partial output.
    """
    totals = pd.Series({"samples": 0, "rejected": 0, "set_labels": 0})
    # On a terminal the rows themselves show the progress, and a bar would run into them.
    with untracked() if sys.stdout.isatty() else nullcontext(), track("Labelled", 0) as advance, untracked():
        for table in _joined(tables, min_rows):
            _write(table.reindex(columns=columns), with_header=totals.samples == 0)
            totals += [len(table), table.label.isna().sum(), sum(map(len, table.get("labels", ())))]
            advance(len(table))
    return totals


def print_csv(rows: Iterable[Sequence[object]]) -> None:
    # Without `color`, click would strip anything in a file name that looks like a terminal's escape sequence.
    click.echo(csv_text(rows), nl=False, color=True)


def _joined(tables: Iterable[pd.DataFrame], count: int) -> Iterator[pd.DataFrame]:
    """Join consecutive tables until each has at least ``count`` rows. The last may have fewer."""
    waiting = []
    for table in tables:
        waiting.append(table)
        if sum(map(len, waiting)) >= count:
            yield pd.concat(waiting)
            waiting = []
    if waiting:
        yield pd.concat(waiting)


def _write(table: pd.DataFrame, *, with_header: bool) -> None:
    for name in table.columns.intersection(["probability", "anomaly_score", "familiarity"]):
        table[name] = table[name].map("{:.4f}".format, na_action="ignore")
    if "labels" in table:
        table["labels"] = table["labels"].map(joined_labels)
    rows = list(table.astype(object).where(table.notna(), "").to_numpy())
    print_csv([list(table), *rows] if with_header else rows)
