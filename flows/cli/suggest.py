"""`radpl suggest`: pick the unlabelled samples that are most worth labelling."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from flows._utils.console import say
from flows.cli.options import dask, device, given, reading
from radpl.errors import at


@click.command()
@click.argument("unlabelled", type=Path)
@click.option("-n", "count", type=click.IntRange(1), default=25, show_default=True, help="How many samples to pick.")
@click.option(
    "--model",
    help="A model file, NAME@ALIAS, or an MLflow address. Pick samples that it is unsure of and was not trained on.",
)
@click.option(
    "--into", type=Path, metavar="DIR", help="Copy the picked images into this folder, for you to sort by class."
)
@click.option(
    "--network",
    metavar="NAME",
    help="The network that compares the images if there is no --model.  [default: as for `radpl fit`]",
)
@dask
@device
@reading
def suggest(
    unlabelled: Path,
    count: int,
    model: str | None,
    into: Path | None,
    network: str | None,
    dask: str | None,
    **options: Any,
) -> None:
    """Pick the samples that are most worth labelling.

    UNLABELLED is a folder or archive of images, a file of arrays, or a table. The picks are printed as CSV, the most
    useful first. Fill in the column `label`, and give the CSV to `radpl fit`.
    """
    from flows.cli.prediction_csv import print_csv
    from flows.config.network_choice import announced_auto_network
    from flows.release.model_address import loaded_model
    from flows.run.extraction import extracting_on
    from flows.run.new_samples import InputSpec, read_unlabelled
    from radpl.datasets.guesses.sorting import Sorter
    from radpl.images.given import holds_images
    from radpl.model import suggestions

    if model and network:
        raise click.UsageError("A model has its own features, so --network cannot go with --model.")
    sorter = Sorter.into(into, [unlabelled]) if into else None
    with loaded_model(model) if model else nullcontext() as loaded, extracting_on(dask):
        spec = InputSpec.of_model(loaded) if loaded else None
        batch = read_unlabelled(unlabelled, spec, suggestions.CANDIDATES, given(options))
        files = batch.image_files("--into") if sorter else []
        if loaded is None and holds_images(batch.samples):
            network = network or announced_auto_network()
        with at(unlabelled):
            picks = suggestions.suggest(batch.samples, count, loaded, network=network)
    print_csv([["sample", "label"], *([batch.names[row], ""] for row in picks)])
    if len(picks) < count:
        say(f"Only {len(picks)} samples could be picked; any others are labelled already, or are near-copies")
    if sorter:
        sorter.copy(files[row] for row in picks)
        say(sorter.summary())
