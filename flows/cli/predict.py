"""`radpl predict`: label new samples with a saved model."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows._utils.console import say
from flows.cli.options import check_exist, check_outputs, dask, device, given, reading
from radpl.errors import at

if TYPE_CHECKING:
    import pandas as pd

    from flows.run.new_samples import Batch
    from radpl.model import Model
    from radpl.report.defects import DefectsPage
    from radpl.report.heat_map_folder import HeatMapFolder
    from radpl.report.predictions import PredictionsPage

#: Images are read, labelled and written this many at a time.
BATCH_SIZE = 256


@click.command()
@click.argument("model")
@click.argument("paths", nargs=-1, required=True, type=Path)
@click.option(
    "--scores",
    is_flag=True,
    help="Add three columns: the label's probability, the second choice (runner_up), and the familiarity, "
    "which is near 0 for a sample that is unlike the training samples. A detector of defects adds its "
    "anomaly_score and the familiarity.",
)
@click.option(
    "--reject",
    type=float,
    metavar="LEVEL",
    help="Leave the label empty if the familiarity is below this. At 0.05, about 5% of the samples of known classes "
    "are rejected too.",
)
@click.option(
    "--coverage",
    type=float,
    metavar="LEVEL",
    help="Add a column with a set of labels that includes the true one about this often, such as 0.9.",
)
@click.option(
    "--sort-into", type=Path, metavar="DIR", help="Copy each image into the folder DIR/LABEL of its predicted label."
)
@click.option(
    "--resort",
    is_flag=True,
    help="With --sort-into: also move earlier copies that you have not corrected or confirmed.",
)
@click.option(
    "--report", type=Path, metavar="PAGE.html", help="Write a page that shows the predictions, the doubtful ones first."
)
@click.option(
    "--heat-maps",
    type=Path,
    metavar="DIR",
    help="Write a picture of each image into DIR, in which the regions that speak for its label are coloured.",
)
@click.option(
    "--training-images",
    multiple=True,
    type=Path,
    help="For --report: where the model's training images are now.  [default: where `radpl fit` read them]",
)
@dask
@device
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
    heat_maps: Path | None,
    training_images: tuple[Path, ...],
    dask: str | None,
    **options: Any,
) -> None:
    """Label new samples with a saved model.

    MODEL is a model file, NAME@ALIAS, or an MLflow address such as runs:/RUN_ID/model. PATHS are images, folders,
    archives, arrays or tables. The predictions are printed as CSV as soon as they are ready.
    """
    from flows.cli.prediction_csv import write_predictions
    from flows.release.model_address import loaded_model
    from flows.run.extraction import extracting_on
    from flows.run.new_samples import read_batches
    from radpl.datasets.guesses.record import RECORD
    from radpl.datasets.guesses.sorting import Sorter

    if resort and not sort_into:
        raise click.UsageError("--resort needs --sort-into, which names the sorted folder.")
    check_outputs(paths, report=report)
    with loaded_model(model) as loaded, extracting_on(dask), ExitStack() as stack:
        has_scores = _uses_scores(model, loaded, reject, coverage, is_asked=scores, is_needed=bool(report))
        caveats = _caveats(loaded, coverage) if has_scores else []
        for caveat in caveats:
            say(f"warning: {caveat}")
        check_exist([*paths, *training_images])
        maps = _heat_map_folder(model, loaded, heat_maps, paths, sort_into) if heat_maps else None
        sorter = stack.enter_context(Sorter.into(sort_into, paths, resort=resort)) if sort_into else None
        page = _page(loaded) if report else None

        def tables(path: Path) -> "Iterator[pd.DataFrame]":
            for batch in read_batches(loaded, path, BATCH_SIZE, given(options)):
                with at(path):
                    table = _predictions(loaded, batch, reject, coverage, has_scores=has_scores)
                    if sorter:
                        sorter.sort(batch.image_files("--sort-into"), table.label, loaded.classes_)
                    if maps:
                        maps.add(batch.samples, batch.names_within(path))
                    if page:
                        page.add(batch.samples, table)
                yield table

        columns = ["sample", "label", *(loaded.head.score_columns if scores else []), *(["labels"] if coverage else [])]
        totals = write_predictions((table for path in paths for table in tables(path)), columns, BATCH_SIZE)
        if page and report:
            if warning := page.write(report, Path(model).name, training_images, caveats):
                say(f"warning: {warning}")
            say(f"The report is {report}")
    _show_totals(totals, reject, coverage)
    if maps:
        say(maps.summary())
    if sorter:
        say(sorter.summary())
    if sorter and (sorter.copied or sorter.n_moved):
        say(
            "Until you confirm them, these labels count as the model's guesses. Move any wrong image to its right "
            f"folder, then delete {sorter.root / RECORD} to confirm the rest"
        )


def _uses_scores(
    address: str, model: "Model", reject: float | None, coverage: float | None, *, is_asked: bool, is_needed: bool
) -> bool:
    """Return whether to compute scores, after checking the flags that need them.

    For a model that was saved without scores, ``--scores`` only warns, and the other flags raise an error.
    """
    from radpl.model.pipeline import NO_SCORES, check_level
    from radpl.solvers.scores.label_sets import check_coverage

    if reject is not None:
        check_level("--reject", reject)
    if coverage is not None:
        check_coverage("--coverage", coverage)
    if not is_needed and reject is None and coverage is None:
        if not is_asked:
            return False
        if not getattr(model.classifier, "has_scores", True):
            say(f"warning: {address}: {NO_SCORES}")
            return False
    with at(address):
        model.check_scores()
        if reject is not None:
            model.check_rejection()
        if coverage is not None:
            model.label_sets(coverage)
    return True


def _heat_map_folder(
    address: str, model: "Model", root: Path, paths: tuple[Path, ...], sort_into: Path | None
) -> "HeatMapFolder":
    """Check that the model gives heat maps, and that they would not be taken for images to label or to train on."""
    from radpl._utils.own_files import check_image_folder
    from radpl.report.heat_map_folder import HeatMapFolder

    with at(address):
        model.check_heat_maps()
    check_image_folder(root.expanduser(), [*paths, sort_into] if sort_into else paths)
    return HeatMapFolder(root.expanduser(), model)


def _page(model: "Model") -> "DefectsPage | PredictionsPage":
    from radpl.model.heads import DetectorHead
    from radpl.report.defects import DefectsPage
    from radpl.report.predictions import PredictionsPage

    return DefectsPage(model) if isinstance(model.head, DetectorHead) else PredictionsPage(model)


def _caveats(model: "Model", coverage: float | None) -> list[str]:
    shortage = coverage and model.label_sets(coverage).shortage(coverage)
    return [*model.score_caveats(), *([shortage] if shortage else [])]


def _predictions(
    model: "Model", batch: "Batch", reject: float | None, coverage: float | None, *, has_scores: bool
) -> "pd.DataFrame":
    import pandas as pd

    found = (
        model.answers(batch.samples, reject or 0, coverage) if has_scores else {"label": model.labels(batch.samples)}
    )
    return pd.DataFrame({"sample": pd.Series(batch.names, dtype=object), **found})


def _show_totals(totals: "pd.Series", reject: float | None, coverage: float | None) -> None:
    if reject is not None:
        say(f"Rejected {totals.rejected} of {totals.samples} samples as unfamiliar (familiarity below {reject:g})")
    if coverage and (n_labelled := totals.samples - totals.rejected):
        say(
            f"The sets hold {totals.set_labels / n_labelled:.1f} labels on average. About {100 * coverage:g}% of them "
            "should include the true label; that is an estimate for samples like the training samples, not a guarantee"
        )
