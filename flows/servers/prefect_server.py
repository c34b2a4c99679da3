"""The Prefect server that a command starts when the user names none and `radpl ui` is not running.

Prefect's own ephemeral server starts only once the first flow asks for it, and survives a killed parent. This
one starts while the command is still importing, and cannot outlive it.
"""

import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from urllib.parse import urlsplit

from flows._utils.processes import (
    LOOPBACK,
    collect_less_often,
    exit_with_parent,
    is_healthy,
    listen,
    running,
    wait_until_up,
)
from flows.servers.prefect_database import database_environment, migrate
from flows.servers.profile import adopt_profile
from flows.servers.project_settings import adopt_project_settings
from flows.servers.ui_server import shared_address
from flows.workspace import Workspace
from radpl.errors import RadplError

USUAL_PORT = 4200
#: Recording each change of a task's state in a transaction of its own takes a good part of a core.
BATCHED_RECORDS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",  # whole seconds; less would make it spin
}


@contextmanager
def prefect_server(
    workspace: Workspace, port: int | None = None, *, full: bool = False, on_demand: bool = False
) -> Iterator[Callable[[], str]]:
    """Yield a function that waits until the server answers and returns its API address.

    Enter this before importing Prefect, which reads its settings once. A ``full`` server has the scheduler and
    the UI, and is by default on Prefect's usual port if that is free. A server ``on_demand`` is only started
    when that function is called.
    """
    if source := adopt_settings(workspace):
        os.environ.setdefault("PREFECT_HOME", str(workspace.prefect_home))
        yield lambda: _reachable(os.environ["PREFECT_API_URL"], source)
        return
    with workspace_server(workspace, port, full=full, on_demand=on_demand) as ready:
        yield ready


def adopt_settings(workspace: Workspace) -> str | None:
    """Apply the user's Prefect settings. If they name a server, return the file or variable that does."""
    file = adopt_project_settings(workspace).get("PREFECT_API_URL")
    adopt_profile(has_project_server=file is not None)
    if not os.environ.get("PREFECT_API_URL"):
        return None
    return os.path.relpath(file) if file else "PREFECT_API_URL"


@contextmanager
def workspace_server(
    workspace: Workspace, port: int | None, *, full: bool, on_demand: bool = False
) -> Iterator[Callable[[], str]]:
    """Use the server of a running `radpl ui`, or else start one. See ``prefect_server``."""
    os.environ.setdefault("PREFECT_HOME", str(workspace.prefect_home))
    address = shared_address(workspace)
    shared_port = urlsplit(address).port if address else None
    if address and shared_port and port in (None, shared_port) and is_healthy(shared_port, "/api/health"):
        with _as_current(address):
            yield lambda: address
        return
    with _new_server(workspace, _listener(port, full=full), full=full, on_demand=on_demand) as ready:
        yield ready


def _listener(port: int | None, *, full: bool) -> socket.socket:
    if port is None and full:
        with suppress(RadplError):
            return listen(USUAL_PORT)
    return listen(port or 0)


@contextmanager
def _as_current(address: str) -> Iterator[None]:
    os.environ["PREFECT_API_URL"] = address
    try:
        yield
    finally:
        del os.environ["PREFECT_API_URL"]


@contextmanager
def _new_server(
    workspace: Workspace, listener: socket.socket, *, full: bool, on_demand: bool
) -> Iterator[Callable[[], str]]:
    home, port = workspace.prefect_home, listener.getsockname()[1]
    address = f"http://{LOOPBACK}:{port}/api"
    settings = {
        "PREFECT_API_BLOCKS_REGISTER_ON_START": str(full),
        "PREFECT_SERVER_UI_ENABLED": str(full),
        "PREFECT_SERVER_UI_API_URL": address,
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    }
    command = [sys.executable, "-P", "-m", __name__, str(listener.fileno()), "full" if full else "light"]
    environment = BATCHED_RECORDS | database_environment(workspace) | settings | {"PREFECT_API_URL": address}
    # Its own session keeps Ctrl-C from reaching it before the flow has recorded how it ended.
    options = {"env": environment, "pass_fds": [listener.fileno()], "start_new_session": True}
    log_path = home / "server.log"
    with listener, _as_current(address), ExitStack() as stack:

        @cache
        def started() -> "subprocess.Popen[bytes]":
            log = stack.enter_context(log_path.open("w"))
            return stack.enter_context(running(command, stdin=subprocess.PIPE, stdout=log, stderr=log, **options))

        def ready() -> str:
            if not wait_until_up(started(), port, "/api/health"):
                last_line = "".join(log_path.read_text().splitlines()[-1:])
                raise RadplError(f"the Prefect server did not start ({last_line}); see {log_path}")
            return address

        if not on_demand:
            started()
        yield ready


def _reachable(address: str, source: str) -> str:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise RadplError(f"cannot reach the Prefect server at {address}, which {source} names: {error}")
    return address


def _serve(listener: socket.socket, *, full: bool) -> None:
    exit_with_parent()
    collect_less_often()
    os.environ["PREFECT_API_DATABASE_MIGRATE_ON_START"] = "false"
    import uvicorn
    from prefect.server.api.server import create_app

    from flows.web.sites import LOCAL_HOSTS, KnownSites

    migrate()
    # The UI calls the API at one of these names, whichever of them it was opened at.
    origins = [f"http://{name}:{listener.getsockname()[1]}" for name in LOCAL_HOSTS]
    app = KnownSites(create_app(ephemeral=not full), origins=origins)
    uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2)).run([listener])
    os._exit(0)  # unloading Prefect takes a second, for nothing


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), full=sys.argv[2] == "full")
