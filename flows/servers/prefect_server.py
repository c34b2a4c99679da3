"""The Prefect server that a command starts when PREFECT_API_URL names none.

Prefect's own ephemeral server starts only once the first flow asks for it, and survives a killed parent. This
one starts while the command is still importing, and cannot outlive it.
"""

import asyncio
import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from flows.servers.processes import LOOPBACK, answers, collect_less_often, exit_with_parent, listen, running
from flows.workspace import Workspace
from flows.workspace.folder import sqlite_uri
from radpl.errors import RadplError


@contextmanager
def prefect_server(workspace: Workspace, port: int = 0, *, full: bool = False) -> Iterator[Callable[[], str]]:
    """Yield a function that waits until the server answers and returns its API address.

    Enter this before importing Prefect, which reads its settings once. A ``full`` server has the scheduler and
    the UI.
    """
    home = workspace.state / "prefect"
    home.mkdir(exist_ok=True)
    os.environ.setdefault("PREFECT_HOME", str(home))
    if os.environ.get("PREFECT_API_URL"):
        yield lambda: _reachable(os.environ["PREFECT_API_URL"])
        return

    with listen(port) as listener, (home / "server.log").open("w") as log:
        port = listener.getsockname()[1]
        os.environ["PREFECT_API_URL"] = address = f"http://{LOOPBACK}:{port}/api"
        settings = {
            "PREFECT_API_BLOCKS_REGISTER_ON_START": str(full),
            "PREFECT_SERVER_UI_ENABLED": str(full),
            "PREFECT_SERVER_UI_API_URL": address,
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        }
        if not any(name.endswith("DATABASE_CONNECTION_URL") for name in os.environ):
            database = Path(os.environ["PREFECT_HOME"]) / "prefect.db"
            settings["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = sqlite_uri(database, "sqlite+aiosqlite")
        command = [sys.executable, "-P", "-m", __name__, str(listener.fileno()), "full" if full else "light"]
        # Its own session keeps Ctrl-C from reaching it before the flow has recorded how it ended.
        with running(
            command,
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        ) as server:

            def ready() -> str:
                if not answers(server, port, "/api/health"):
                    last_words = "".join(Path(log.name).read_text().splitlines()[-1:])
                    raise RadplError(f"the Prefect server did not start ({last_words}); see {log.name}")
                return address

            try:
                yield ready
            finally:
                del os.environ["PREFECT_API_URL"]


def _reachable(address: str) -> str:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise RadplError(f"cannot reach the Prefect server at {address}, which PREFECT_API_URL names: {error}")
    return address


def _serve(listener: socket.socket, *, full: bool) -> None:
    exit_with_parent()
    collect_less_often()
    os.environ["PREFECT_API_DATABASE_MIGRATE_ON_START"] = "false"
    import uvicorn
    from prefect.server.api.server import create_app

    _migrate(Path(os.environ["PREFECT_HOME"]))
    app = create_app(ephemeral=not full)
    uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2)).run([listener])
    os._exit(0)  # unloading Prefect takes a second, for nothing


def _migrate(home: Path) -> None:
    """Bring the database up to date, once a version, and safely against a second server or a kill."""
    import prefect
    from prefect.server.database import provide_database_interface

    database, unfinished, done = home / "prefect.db", home / "creating", home / f"migrated-{prefect.__version__}"
    with FileLock(home / "migration.lock"):
        if done.exists() and database.exists():
            return
        if unfinished.exists() or not database.exists():
            unfinished.touch()
            for leftover in home.glob("prefect.db*"):
                leftover.unlink()
        asyncio.run(provide_database_interface().create_db())
        unfinished.unlink(missing_ok=True)
        done.touch()


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), full=sys.argv[2] == "full")
