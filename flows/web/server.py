"""Running an ASGI application in the foreground."""

import webbrowser
from threading import Thread
from urllib.parse import urlencode

import click
import uvicorn
from starlette.types import ASGIApp

from flows._utils.processes import LOOPBACK, STOP_SECONDS, listen


def run_server(
    app: ASGIApp, port: int, *, host: str = LOOPBACK, token: str | None = None, open_browser: bool = False
) -> None:
    """Print the server's address, with the token if one is given, and serve until Ctrl-C or SIGTERM.

    Port 0 picks a free port. Requests in progress are finished, and then the signal takes its usual course.
    """
    # There is no access log, because an address may hold the token.
    config = uvicorn.Config(
        app,
        ws="none",
        log_level="error",
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=STOP_SECONDS,
    )
    with listen(port, host=host) as listener:
        name = f"[{host}]" if ":" in host else host
        query = f"/?{urlencode({'token': token})}" if token else ""
        address = f"http://{name}:{listener.getsockname()[1]}{query}"
        click.echo(address)
        if open_browser:  # a browser in the terminal would not return
            Thread(target=webbrowser.open, args=[address], daemon=True).start()
        uvicorn.Server(config).run([listener])
