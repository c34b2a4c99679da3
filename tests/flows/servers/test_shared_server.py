"""Commands that borrow the Prefect server of a running `radpl ui`."""

import json
import os
import re
import shutil

import psutil
import pytest
from flows.servers.lending import borrowed_server, lending

from flows.workspace import Workspace
from tests.flows.support import ask, background, environment, survivors, wait_for


def test_an_offer_holds_only_in_its_own_workspace_and_while_its_lender_lives(tmp_path, prefect_api):
    address = prefect_api["PREFECT_API_URL"]
    (folder := tmp_path / "own").mkdir()

    def borrowed(home, port=None):
        with borrowed_server(Workspace(home, home), port) as found:
            return found

    with lending(Workspace(folder, folder), address):
        assert borrowed(folder) == address
        assert borrowed(folder, port=1) is None
        assert borrowed(shutil.copytree(folder, tmp_path / "copy")) is None
        offer = json.loads((file := folder / ".radpl" / "prefect" / "server.json").read_text())
    assert borrowed(folder) is None
    # What a killed lender leaves, once another process has its number.
    file.write_text(json.dumps(offer | {"pid": os.getpid(), "started": offer["started"] - 100}))
    assert borrowed(folder) is None


@pytest.mark.slow
def test_a_command_uses_the_server_of_the_ui_which_waits_for_it_before_stopping(tiny, table, watch, tmp_path):
    env, log = environment(WATCH=watch), tmp_path / "ui.log"
    (watch / "hold-0").touch()
    with background("radpl", "ui", "--no-browser", "--port", 0, "--prefect-port", 0, cwd=tiny, env=env, log=log) as ui:
        address = wait_for(lambda: re.search(r"Prefect UI: (\S+)\n", log.read_text()))[1]
        command = ("radpl", "evaluate", table, "--method", "watched.Watched", "--splits", 1)
        with background(*command, cwd=tiny, env=env, log=tmp_path / "log") as borrower:
            wait_for((watch / "started-0").exists)
            assert not any(
                "prefect_server" in str(child.cmdline()) for child in psutil.Process(borrower.pid).children()
            )
            assert [found["name"] for found in ask(f"{address}/api", "flow_runs")] == ["set"]
            ui.terminate()
            wait_for(lambda: "Waiting for a command" in log.read_text())
            (watch / "hold-0").unlink()
            assert borrower.wait() == 0
        ui.wait()
    assert survivors(env) == []
