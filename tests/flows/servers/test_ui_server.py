"""Commands that use the Prefect server of a running `radpl ui`."""

import re
import shutil

import psutil
import pytest

from flows.servers.ui_server import ADDRESS_FILE, shared_address, sharing
from flows.workspace import Workspace
from tests.flows.support import ask, background, environment, run, survivors, wait_for

ADDRESS = "http://127.0.0.1:4200/api"


def test_the_address_is_shared_only_in_its_own_workspace_and_while_the_ui_runs(tmp_path):
    workspace = Workspace(tmp_path / "own", tmp_path / "own")
    with sharing(workspace, ADDRESS):
        assert shared_address(workspace) == ADDRESS
        copy = shutil.copytree(workspace.root, tmp_path / "copy")
        assert shared_address(Workspace(copy, copy)) is None
    assert shared_address(workspace) is None


def test_the_address_that_a_killed_ui_leaves_is_ignored(tmp_path):
    workspace = Workspace(tmp_path, tmp_path)
    (workspace.prefect_home / ADDRESS_FILE).write_text(ADDRESS)
    assert shared_address(workspace) is None


@pytest.mark.slow
def test_the_ui_updates_the_links_of_earlier_runs_and_commands_use_its_server(tiny, table, watch, tmp_path):
    env, log = environment(WATCH=watch), tmp_path / "ui.log"
    run("radpl", "evaluate", table, "--name", "earlier", "--method", "nn", "--splits", 1, cwd=tiny)
    (watch / "hold-0").touch()
    with background("radpl", "ui", "--no-browser", "--port", 0, "--prefect-port", 0, cwd=tiny, env=env, log=log) as ui:
        api = wait_for(lambda: re.search(r"Prefect UI: (\S+)\n", log.read_text()))[1] + "/api"
        (artifact,) = ask(api, "artifacts")
        assert re.search(r"MLflow UI: (\S+)\n", log.read_text())[1] in artifact["data"]

        command = ("radpl", "evaluate", table, "--method", "watched.Watched", "--splits", 1)
        with background(*command, cwd=tiny, env=env, log=tmp_path / "log") as client:
            wait_for((watch / "started-0").exists)
            assert not any("prefect_server" in str(child.cmdline()) for child in psutil.Process(client.pid).children())
            assert sorted(found["name"] for found in ask(api, "flow_runs")) == ["earlier", "set"]
            (watch / "hold-0").unlink()
            assert client.wait() == 0
        ui.terminate()
        ui.wait()
    assert survivors(env) == []
