"""`radpl predict`: label a user's files with a fitted model."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows.cli.options import dask, given, reading
from flows.console import say
from flows.workspace import Workspace
from radpl._utils.progress import track, untracked
from radpl.errors import RadplError, at

if TYPE_CHECKING:
    import pandas as pd

    from radpl.model import Model

COLUMNS = ["sample", "label", "probability", "runner_up", "familiarity"]
#: Images are read, labelled and written this many at a time.
PART_IMAGES = 256


@click.command()
@click.argument("model")
@click.argument("paths", nargs=-1, required=True, type=Path)
@click.option("--scores", is_flag=True, help="Add each label's probability, the runner-up, and the familiarity.")
@click.option(
    "--reject",
    type=float,
    metavar="LEVEL",
    help="Leave the label empty where the familiarity is below this; 0.05 loses about 5% of known samples.",
)
@dask
@reading
def predict(
    model: str, paths: tuple[Path, ...], scores: bool, reject: float | None, dask: str | None, **options: Any
) -> None:
    """Label images or features, as CSV. Rows are written as they are ready.

    MODEL is a model file, or an MLflow address: models:/NAME@ALIAS or runs:/RUN_ID/model. PATHS are images, folders,
    archives, arrays or tables.
    """
    from flows.run.extraction import extracting_on

    with _loaded(model) as loaded, extracting_on(dask):
        level = _level(model, loaded, reject, scores=scores)
        if missing := [path for path in paths if not path.expanduser().exists()]:
            raise RadplError(f"{missing[0]}: no such file or folder")
        tables = (table for path in paths for table in _labelled(loaded, path, level, given(options)))
        n_samples, n_rejected = _write_all(_gathered(tables), COLUMNS if scores else COLUMNS[:2])
    if reject is not None:
        say(f"Rejected {n_rejected} of {n_samples} samples, whose familiarity is below {reject:g}")


@contextmanager
def _loaded(address: str) -> "Iterator[Model]":
    from radpl.model import Model
    from radpl.model_file import load_model

    if not address.startswith(("models:/", "runs:/")):
        yield Model.of(load_model(address))
        return
    from flows.tracking.models import downloaded_model

    with downloaded_model(Workspace.find(), address) as path:
        yield Model.of(load_model(path))


def _level(address: str, model: "Model", reject: float | None, *, scores: bool) -> float | None:
    """The familiarity to reject below; None if labels alone are to be given."""
    from radpl.model import NO_SCORES, check_level

    if reject is not None:
        check_level("--reject", reject)
    elif not scores:
        return None
    elif not getattr(model.classifier, "has_scores", True):
        say(f"warning: {address}: {NO_SCORES}")
        return None
    with at(address):
        model.check_scores()
    for caveat in model.classifier.score_caveats():
        say(f"warning: {caveat}")
    return reject or 0


def _labelled(model: "Model", path: Path, level: float | None, options: dict[str, Any]) -> "Iterator[pd.DataFrame]":
    import pandas as pd

    from flows.new_samples import read_for

    for names, samples in read_for(model, path, PART_IMAGES, options):
        with at(path):
            found = {"label": model.labels(samples)} if level is None else model.answers(samples, level)
        yield pd.DataFrame({"sample": pd.Series(names, dtype=object), **found})


def _gathered(tables: "Iterable[pd.DataFrame]") -> "Iterator[pd.DataFrame]":
    """Small tables are joined, so that a small job that fails has written nothing."""
    import pandas as pd

    waiting = []
    for table in tables:
        waiting.append(table)
        if sum(map(len, waiting)) >= PART_IMAGES:
            yield pd.concat(waiting)
            waiting = []
    if waiting:
        yield pd.concat(waiting)


def _write_all(tables: "Iterable[pd.DataFrame]", columns: list[str]) -> tuple[int, int]:
    """Returns the number of samples, and of those without a label."""
    n_samples = n_rejected = 0
    # On a terminal the rows themselves show the progress, and a bar would run into them.
    with untracked() if sys.stdout.isatty() else nullcontext(), track("Labelled", 0) as advance, untracked():
        for table in tables:
            _write(table.reindex(columns=columns), with_header=n_samples == 0)
            n_samples += len(table)
            n_rejected += table.label.isna().sum()
            advance(len(table))
    return n_samples, n_rejected


def _write(table: "pd.DataFrame", *, with_header: bool) -> None:
    from radpl._utils.csv_text import csv_text

    for name in table.columns.intersection(["probability", "familiarity"]):
        table[name] = table[name].map("{:.4f}".format, na_action="ignore")
    rows = list(table.astype(object).where(table.notna(), "").to_numpy())
    click.echo(csv_text([list(table), *rows] if with_header else rows), nl=False)
