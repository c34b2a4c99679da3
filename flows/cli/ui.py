"""Serving the MLflow UI, and Prefect's beside it."""

import os
import subprocess
import sys
import webbrowser
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from flows._utils.console import say
from flows._utils.processes import LOOPBACK, listen, running, wait_until_up
from flows.servers.prefect_server import adopt_settings, workspace_server
from flows.servers.ui_server import sharing
from flows.workspace import Workspace
from flows.workspace.folder import sqlite_file
from radpl.errors import RadplError

if TYPE_CHECKING:  # MLflow takes seconds to import
    from flows.tracking.tracker import Tracker


def serve_ui(
    workspace: Workspace, port: int, prefect_port: int | None, *, with_prefect: bool, open_browser: bool
) -> None:
    from flows.tracking.links import remember_ui, ui_address, write_script
    from flows.tracking.store import shown
    from flows.tracking.view import prepare_tables

    uri, tracker = workspace.tracking_uri, open_with_runs(workspace)
    page = prepare_tables(tracker)

    def show(address: str) -> None:
        say(f"MLflow UI: {address}/{page}")
        if open_browser:
            webbrowser.open(f"{address}/{page}")

    if uri.startswith("http"):
        show(shown(uri).rstrip("/"))
        return
    if prefect_port:
        listen(prefect_port, "--prefect-port").close()
    with listen(port) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "mlflow", "server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"]
    environment = os.environ | {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    say("Starting; Ctrl-C stops it")
    with ExitStack() as stack:
        log = stack.enter_context((workspace.state / "ui.log").open("w"))
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        server = stack.enter_context(running(command, cwd=workspace.home, env=environment, **streams))
        # A server that the user has named has a UI of its own.
        with_prefect = with_prefect and not adopt_settings(workspace)
        if with_prefect:
            prefect_ready = stack.enter_context(workspace_server(workspace, prefect_port, full=True))
        if wait_until_up(server, port, "/health"):
            remember_ui(workspace, f"http://{LOOPBACK}:{port}")
            write_script(workspace, tracker.experiments())
            show(ui_address(workspace))
            if with_prefect:
                _share_prefect(workspace, prefect_ready, stack)
            server.wait()
    raise RadplError(f"the MLflow server stopped; see {log.name}")


def open_with_runs(workspace: Workspace) -> "Tracker":
    """Open the store, and rebuild in it the runs of results that were made elsewhere, as after `dvc pull`."""
    from flows.results.latest import LatestRuns
    from flows.tracking.rebuilt import REFIT, has_rebuilt_runs, rebuild_runs
    from flows.tracking.tracker import Tracker

    uri, has_results = workspace.tracking_uri, workspace.exists and (workspace.results / "index.json").exists()
    if (database := sqlite_file(uri)) and not database.exists() and not has_results:
        advice = "`dvc repro` or `radpl evaluate` first"
        if (workspace.root / "dvc.lock").exists():
            advice = "`dvc pull` to get the results, or `dvc repro` to make them"
        raise RadplError(f"there are no runs yet ({database} does not exist); run {advice}")
    are_from_elsewhere = has_results and not uri.startswith("http") and not LatestRuns.load(workspace)
    tracker = Tracker.open(workspace)
    if are_from_elsewhere:
        try:
            rebuild_runs(tracker)
        except RadplError as error:  # the store's other runs are still worth showing
            say(f"warning: {error}")
        if has_rebuilt_runs(tracker):
            say(f"Runs marked (rebuilt) come from results/, and have no models or timings. To fit those, run `{REFIT}`")
    return tracker


def _share_prefect(workspace: Workspace, ready: Callable[[], str], stack: ExitStack) -> None:
    try:
        address = ready()
    except RadplError as error:  # MLflow's UI is still useful without Prefect's
        say(f"warning: {error}")
        return
    stack.enter_context(sharing(workspace, address))
    _update_links(workspace)
    say(f"Prefect UI: {address.removesuffix('/api')}")


def _update_links(workspace: Workspace) -> None:
    """Point the links in Prefect's tables of results at the port that MLflow's UI now has."""
    from prefect import get_client
    from prefect.client.schemas.actions import ArtifactUpdate
    from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterKey
    from prefect.client.schemas.sorting import ArtifactSort

    from flows.results.latest import ARTIFACT_KEY, LatestRuns
    from flows.tracking.links import relinked, ui_address

    address = ui_address(workspace)
    if latest := LatestRuns.load(workspace):  # a scheduled run makes its table from this
        replace(latest, markdown=relinked(latest.markdown, address)).save(workspace)
    tables, offset = ArtifactFilter(key=ArtifactFilterKey(any_=[ARTIFACT_KEY])), 0
    with get_client(sync_client=True) as client:
        while page := client.read_artifacts(artifact_filter=tables, sort=ArtifactSort.ID_DESC, offset=offset):
            offset += len(page)
            for artifact in page:
                if isinstance(artifact.data, str) and (text := relinked(artifact.data, address)) != artifact.data:
                    client.update_artifact(artifact.id, ArtifactUpdate(data=text))
