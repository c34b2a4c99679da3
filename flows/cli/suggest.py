"""`radpl suggest`: pick the samples of a pile that are most worth labelling."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from flows._utils.console import say
from flows.cli.options import dask, given, reading
from radpl.errors import at


@click.command()
@click.argument("pile", type=Path)
@click.option("-n", "count", type=click.IntRange(1), default=25, show_default=True, help="How many to pick.")
@click.option("--model", help="A model file or an MLflow address: pick what it doubts, and nothing that it has seen.")
@click.option("--into", type=Path, metavar="DIR", help="Copy the picked images there, to sort them into folders.")
@click.option("--network", metavar="NAME", help="Compares the images where there is no model.  [default: as --auto]")
@dask
@reading
def suggest(
    pile: Path, count: int, model: str | None, into: Path | None, network: str | None, dask: str | None, **options: Any
) -> None:
    """Pick the samples whose labels would teach most, as CSV.

    PILE is a folder or archive of images, a file of arrays, or a table. The best come first. Fill in the column
    `label`, and give the CSV to `radpl fit`.
    """
    from flows.cli.prediction_csv import print_csv
    from flows.config.network_choice import announced_auto_network
    from flows.release.model_address import loaded_model
    from flows.run.extraction import extracting_on
    from flows.run.new_samples import Form, read_pile
    from radpl.datasets.sorting import Sorter
    from radpl.images.given import holds_images
    from radpl.model import suggestions

    if model and network:
        raise click.UsageError("A model brings its own features, so --network cannot go with --model.")
    sorter = Sorter.into(into, [pile]) if into else None
    with loaded_model(model) if model else nullcontext() as loaded, extracting_on(dask):
        form = Form.of_model(loaded) if loaded else None
        part = read_pile(pile, form, suggestions.CANDIDATES, given(options))
        files = part.image_files("--into") if sorter else []
        if loaded is None and holds_images(part.samples):
            network = network or announced_auto_network()
        with at(pile):
            picks = suggestions.suggest(part.samples, count, loaded, network=network)
    print_csv([["sample", "label"], *([part.names[row], ""] for row in picks)])
    if len(picks) < count:
        say(f"Only {len(picks)} samples could be picked: any others are labelled already, or near-copies")
    if sorter:
        sorter.copy(files[row] for row in picks)
        say(sorter.summary())
