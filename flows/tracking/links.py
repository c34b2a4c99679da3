"""Links to MLflow's UI.

Equal results must give an equal report, so the page cannot hold the UI's port or an experiment's id. It loads a script
from the workspace instead, which points its links at the address that the UI last had.
"""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from mlflow.entities import Experiment

from flows.tracking.store import shown
from flows.workspace import Workspace
from radpl._utils.atomic import write_text

USUAL_ADDRESS = "http://127.0.0.1:5000"
#: Without this parameter the UI opens an experiment's traces, and we log none.
TRAINING_VIEW = "workflowType=machine_learning"
#: The name of the saved view whose columns include the accuracy. MLflow's default table shows no metric.
VIEW = "radpl"
ADDRESS_FILE, SCRIPT_FILE = "ui-address", "links.js"
SCRIPT = """{
  const address = %s, pages = %s;
  for (const link of document.querySelectorAll("a[data-experiment]")) {
    link.href = `${address}/${pages[link.dataset.experiment] ?? link.hash}`;
  }
}
"""


def ui_address(workspace: Workspace) -> str:
    """Return the address of the tracking server, or else the address at which `radpl ui` last ran."""
    if not workspace.tracking_uri.startswith("http"):
        with suppress(FileNotFoundError):
            return (workspace.state / ADDRESS_FILE).read_text()
    return _fixed_address(workspace)


def remember_ui(workspace: Workspace, address: str) -> None:
    write_text(workspace.state / ADDRESS_FILE, address)


def table_page(experiment_id: str) -> str:
    """Return the page, within MLflow's UI, of an experiment's table of runs with their accuracies."""
    return f"#/experiments/{experiment_id}/runs?{TRAINING_VIEW}&viewStateShareKey={VIEW}"


def relinked(markdown: str, address: str) -> str:
    """Return the text with its links to a local MLflow UI pointing at this address."""
    return re.sub(r"http://127\.0\.0\.1:\d+(?=/#/experiments/)", address, markdown)


def search_link(workspace: Workspace, experiment: str) -> str:
    """Return the link that works without the script: the list of experiments, filtered by this name."""
    return f"{_fixed_address(workspace)}/#/experiments?{TRAINING_VIEW}&experimentSearchFilter={quote(experiment)}"


def write_script(workspace: Workspace, experiments: list[Experiment]) -> None:
    pages = {each.name: table_page(each.experiment_id) for each in experiments}
    write_text(workspace.state / SCRIPT_FILE, SCRIPT % (json.dumps(ui_address(workspace)), json.dumps(pages)))


def script_from(folder: Path, root: Path) -> str:
    """Return the script's address relative to a page in ``folder``, for the workspace at ``root``."""
    return quote(Path(os.path.relpath(root / ".radpl" / SCRIPT_FILE, folder.resolve())).as_posix())


def _fixed_address(workspace: Workspace) -> str:
    uri = shown(workspace.tracking_uri)
    return uri.rstrip("/") if uri.startswith("http") else USUAL_ADDRESS
