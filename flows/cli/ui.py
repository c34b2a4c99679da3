"""Serving the MLflow UI."""

import os
import subprocess
import sys
import webbrowser

from flows.console import say
from flows.servers.processes import LOOPBACK, answers, listen, running
from flows.workspace import Workspace
from radpl.errors import RadplError


def serve_ui(workspace: Workspace, port: int, *, open_browser: bool) -> None:
    from flows.tracking.store import shown, sqlite_file
    from flows.tracking.tracker import Tracker
    from flows.tracking.view import runs_page

    uri = workspace.tracking_uri
    if (database := sqlite_file(uri)) and not database.exists():
        raise RadplError(
            f"there are no runs yet ({database} does not exist); run `dvc repro` or `radpl evaluate` first"
        )
    page = runs_page(Tracker.open(workspace))

    def show(address: str) -> None:
        say(f"MLflow UI: {address}/{page}")
        if open_browser:
            webbrowser.open(f"{address}/{page}")

    if uri.startswith("http"):
        show(shown(uri).rstrip("/"))
        return
    with listen(port) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "mlflow", "server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"]
    environment = os.environ | {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    say("Starting MLflow; Ctrl-C stops it")
    with (
        (workspace.state / "ui.log").open("w") as log,
        running(
            command, cwd=workspace.home, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        ) as server,
    ):
        if answers(server, port, "/health"):
            show(f"http://{LOOPBACK}:{port}")
            server.wait()
    raise RadplError(f"the MLflow server stopped; see {log.name}")
