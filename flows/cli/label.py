"""`radpl label`: label images in the browser while a model learns."""

import warnings
from contextlib import ExitStack
from pathlib import Path

import click

from flows._utils.console import say
from flows.cli.options import describe, device
from radpl.errors import RadplError, at

#: The largest request is a list of images to label.
MAX_REQUEST_BYTES = 1_000_000


@click.command()
@click.argument("pile", type=Path)
@click.option(
    "--labels",
    type=Path,
    metavar="FILE",
    help="The CSV to save the labels in. If it exists, the work goes on from it.  [default: PILE-labels.csv]",
)
@click.option("--model", help="A model file, NAME@ALIAS, or an MLflow address. Start from its classes and its guesses.")
@click.option(
    "--network",
    metavar="NAME",
    help="The network that gives the features.  [default: that of --model, or as for `radpl fit`]",
)
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="The page's port.  [default: 0, a free one]")
@click.option("--no-browser", is_flag=True, help="Print the page's address without opening it.")
@click.option("--exclude", multiple=True, metavar="GLOB", help="Files or folders to leave out.")
@click.option("--encoding", help="The text encoding of the file names in an archive, such as cp437.")
@device
@describe
def label(
    pile: Path,
    labels: Path | None,
    model: str | None,
    network: str | None,
    port: int,
    no_browser: bool,
    exclude: tuple[str, ...],
    encoding: str | None,
    descriptions: dict[str, str],
) -> None:
    """Label images in the browser while a model learns.

    PILE is a folder or an archive of images, which is never changed. The page shows the model's guesses for you to
    accept or correct, and saves every action at once to a CSV that `radpl fit` reads. Stop it with Ctrl-C.

    With a network that reads text, such as dinov2-small+siglip2-base, a class's name finds its images before any has a
    label. Type the name on the page, or give the class with --describe.
    """
    from flows.config.network_choice import announced_auto_network
    from flows.release.model_address import loaded_model
    from flows.web.guard import guarded, new_token
    from flows.web.labelling.app import labelling_app
    from flows.web.server import run_server
    from radpl.datasets.options import ReadOptions
    from radpl.features.networks.catalog import find_network, resolve_network
    from radpl.labelling.image_folder import ImageFolder
    from radpl.labelling.model_network import network_setting
    from radpl.labelling.project import Project
    from radpl.labelling.starting_model import StartingModel

    images = ImageFolder.listed(pile, ReadOptions.checked({"exclude": list(exclude), "encoding": encoding}))
    if network:
        find_network(network)  # refuse an unknown one before the page opens
    warnings.filterwarnings("ignore", "The number of unique classes")  # scikit-learn's, about the first few labels
    with ExitStack() as stack:
        start = None
        if model:
            loaded = stack.enter_context(loaded_model(model))
            with at(model):
                start = StartingModel(loaded)
                network = network or network_setting(loaded)
        network = network or announced_auto_network()
        if descriptions and not resolve_network(network).text_block:
            raise RadplError(
                f"--describe needs a network that reads text, and {network} does not; give "
                "--network dinov2-small+siglip2-base"
            )
        project = stack.enter_context(Project.opened(images, labels, network, start, descriptions))
        file = project.session.file
        say(f"{len(images)} images, {len(project.session.labelled())} of them labelled. Saving to {file.path}")
        if file.n_other_rows:
            say(f"warning: {file.n_other_rows} rows of {file.path.name} name none of these images; they are kept")
        say("Open this address, and stop with Ctrl-C when you have finished:")
        token = new_token()
        app = guarded(labelling_app(project), token=token, max_bytes=MAX_REQUEST_BYTES)
        stack.enter_context(project.working())
        run_server(app, port, token=token, open_browser=not no_browser)
