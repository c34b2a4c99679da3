"""`radpl serve`: a model behind an HTTP API."""

import os
import re

import click

from flows._utils.console import say
from flows._utils.processes import LOOPBACK
from flows.cli.options import device
from radpl.errors import RadplError

TOKEN_VARIABLE = "RADPL_TOKEN"
ORIGIN = re.compile(r"https?://([a-z0-9._-]+|\[[0-9a-f:]+\])(:\d+)?")


def _origins(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> list[str]:
    """Return origins as browsers write them: in lower case, with no last slash and no default port."""
    origins = []
    for text in given:
        origin = text.lower().removesuffix("/")
        if not ORIGIN.fullmatch(origin):
            raise click.BadParameter(f"name one site, with no path, such as https://app.example.org, and not {text!r}.")
        origins.append(origin.removesuffix(":443" if origin.startswith("https:") else ":80"))
    return origins


@click.command()
@click.argument("model")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="The port. 0 takes a free one."
)
@click.option(
    "--host",
    default=LOOPBACK,
    show_default=True,
    help=f"The address to listen at. Any other needs a token in the environment variable {TOKEN_VARIABLE}.",
)
@click.option(
    "--allow-origin",
    "origins",
    multiple=True,
    metavar="ORIGIN",
    callback=_origins,
    help="Let the pages of this site call the server, such as https://app.example.org. It may be repeated.",
)
@device
def serve(model: str, port: int, host: str, origins: list[str]) -> None:
    """Serve a model's predictions over HTTP.

    MODEL is a model file, NAME@ALIAS, or an MLflow address. If the file is replaced or the alias moves, the new model
    is taken up without a restart. POST an image to /predict, or open the printed address to try the model and to read
    the API's documentation.
    """
    from flows.web.sites import LOCAL_HOSTS

    token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
    if host not in LOCAL_HOSTS and token is None:
        raise RadplError(
            f"serving beyond {LOOPBACK} needs a token; set the environment variable {TOKEN_VARIABLE} to a long secret, "
            "which clients send in the header `Authorization: Bearer TOKEN`"
        )

    from flows.serving.app import create_app
    from flows.serving.live_model import LiveModel
    from flows.serving.sources import source_of
    from flows.web.server import run_server
    from radpl._utils.parallel import single_blas_thread

    live = LiveModel(source_of(model))
    app = create_app(live, token, origins)
    say(f"Serving {live.title}; Ctrl-C stops it")
    with live.following(), single_blas_thread():  # the requests share the cores
        run_server(app, port, host=host)
