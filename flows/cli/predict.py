"""`radpl predict`: label a user's files with a fitted model."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows._utils.console import say
from flows.cli.options import check_outputs, dask, given, reading
from radpl.errors import RadplError, at

if TYPE_CHECKING:
    import pandas as pd

    from flows.run.new_samples import Part
    from radpl.model import Model

SCORE_COLUMNS = ["probability", "runner_up", "familiarity"]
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
@click.option(
    "--coverage",
    type=float,
    metavar="LEVEL",
    help="Add the labels among which the right one lies about this often, such as 0.9.",
)
@click.option("--sort-into", type=Path, metavar="DIR", help="Copy the images into a folder for each label there.")
@click.option("--resort", is_flag=True, help="With --sort-into: move the copies that nobody has corrected, too.")
@click.option("--report", type=Path, metavar="PAGE.html", help="Write a page of the answers, the least sure first.")
@click.option(
    "--training-images",
    multiple=True,
    type=Path,
    help="For --report: where the model's training images are now.  [default: where `radpl fit` read them]",
)
@dask
@reading
def predict(
    model: str,
    paths: tuple[Path, ...],
    scores: bool,
    reject: float | None,
    coverage: float | None,
    sort_into: Path | None,
    resort: bool,
    report: Path | None,
    training_images: tuple[Path, ...],
    dask: str | None,
    **options: Any,
) -> None:
    """Label images or features, as CSV. Rows are written as they are ready.

    MODEL is a model file, or an MLflow address: models:/NAME@ALIAS or runs:/RUN_ID/model. PATHS are images, folders,
    archives, arrays or tables.
    """
    from flows.cli.prediction_csv import write_answers
    from flows.release.model_address import loaded_model
    from flows.run.extraction import extracting_on
    from flows.run.new_samples import read_for
    from radpl.datasets.guess_record import RECORD
    from radpl.datasets.sorting import Sorter

    if resort and not sort_into:
        raise click.UsageError("--resort needs --sort-into, which names the sorted folder.")
    check_outputs(paths, report=report)
    with loaded_model(model) as loaded, extracting_on(dask), ExitStack() as stack:
        has_scores = _checked_scores(model, loaded, reject, coverage, asks=scores, needs=bool(report))
        caveats = _caveats(loaded, coverage) if has_scores else []
        for caveat in caveats:
            say(f"warning: {caveat}")
        if missing := [path for path in (*paths, *training_images) if not path.expanduser().exists()]:
            raise RadplError(f"{missing[0]}: no such file or folder")
        sorter = stack.enter_context(Sorter.into(sort_into, paths, resort=resort)) if sort_into else None
        page = None
        if report:
            from radpl.report.answers import AnswersPage

            page = AnswersPage(loaded)

        def tables(path: Path) -> "Iterator[pd.DataFrame]":
            for part in read_for(loaded, path, PART_IMAGES, given(options)):
                with at(path):
                    table = _answers(loaded, part, reject, coverage, has_scores=has_scores)
                    if sorter:
                        sorter.sort(part.image_files("--sort-into"), table.label, loaded.classes_)
                    if page:
                        page.add(part.samples, table)
                yield table

        columns = ["sample", "label", *(SCORE_COLUMNS if scores else []), *(["labels"] if coverage else [])]
        totals = write_answers((table for path in paths for table in tables(path)), columns, PART_IMAGES)
        if page and report:
            if warning := page.write(report, Path(model).name, training_images, caveats):
                say(f"warning: {warning}")
            say(f"The report is {report}")
    _sum_up(totals, reject, coverage)
    if sorter:
        say(sorter.summary())
    if sorter and (sorter.copied or sorter.n_moved):
        say(f"They count as guesses. Move the wrong ones, then delete {sorter.root / RECORD} to confirm all the others")


def _checked_scores(
    address: str, model: "Model", reject: float | None, coverage: float | None, *, asks: bool, needs: bool
) -> bool:
    """Whether to work out scores. ``--scores`` alone goes on without them for a model that was stored without."""
    from radpl.model.pipeline import NO_SCORES, check_level
    from radpl.solvers.scores.label_sets import check_coverage

    if reject is not None:
        check_level("--reject", reject)
    if coverage is not None:
        check_coverage("--coverage", coverage)
    if not needs and reject is None and coverage is None:
        if not asks:
            return False
        if not getattr(model.classifier, "has_scores", True):
            say(f"warning: {address}: {NO_SCORES}")
            return False
    with at(address):
        model.check_scores()
        if coverage is not None:
            model.label_sets(coverage)
    return True


def _caveats(model: "Model", coverage: float | None) -> list[str]:
    shortage = coverage and model.label_sets(coverage).shortage(coverage)
    return [*model.classifier.score_caveats(), *([shortage] if shortage else [])]


def _answers(
    model: "Model", part: "Part", reject: float | None, coverage: float | None, *, has_scores: bool
) -> "pd.DataFrame":
    import pandas as pd

    found = model.answers(part.samples, reject or 0, coverage) if has_scores else {"label": model.labels(part.samples)}
    return pd.DataFrame({"sample": pd.Series(part.names, dtype=object), **found})


def _sum_up(totals: "pd.Series", reject: float | None, coverage: float | None) -> None:
    if reject is not None:
        say(f"Rejected {totals.rejected} of {totals.samples} samples, whose familiarity is below {reject:g}")
    if coverage and (n_labelled := totals.samples - totals.rejected):
        say(
            f"The sets hold {totals.set_labels / n_labelled:.1f} labels on average. Their coverage of {coverage:g} is "
            "an estimate for samples like the training set's, and no guarantee"
        )
