import json
import os
import signal
import sqlite3
import time
from contextlib import closing, suppress
from itertools import pairwise
from urllib.request import Request, urlopen

import psutil
import pytest

from flows.params import editing
from tests.flows.support import background, environment, families, free_port, run, survivors, wait_for


@pytest.fixture
def small(workspace):
    with editing(workspace / "params.yaml") as params:
        del params["features"]["orl_pyramid"], params["experiments"]["orl_pyramid"]
        params["experiments"]["orl"] = {
            "features": "orl_pixels",
            "atoms": 5,
            "splits": 2,
            "methods": ["watched.Watched"],
        }
    return workspace


def ask(api, kind):
    with urlopen(Request(f"{api}/{kind}/filter", b"{}", {"Content-Type": "application/json"})) as response:
        return json.load(response)


def completed(api):
    runs = [
        run for run in ask(api, "flow_runs") if run["name"].startswith("repro 2") and run["state_type"] == "COMPLETED"
    ]
    return sorted(runs, key=lambda run: run["start_time"])


def states(workspace):
    """Of the schedule's runs that have come due; read from the database, as the server may be gone."""
    with closing(sqlite3.connect(workspace / ".radpl" / "prefect" / "prefect.db")) as database:
        query = "SELECT state_type FROM flow_run WHERE deployment_id IS NOT NULL AND state_type != 'SCHEDULED'"
        return {state for (state,) in database.execute(query)}


def a_run_is_loading_prefect(process):
    with suppress(psutil.Error):
        children = psutil.Process(process.pid).children()
        runs = [child for child in children if "--multiprocessing-fork" in child.cmdline()]
        return any(sum(child.cpu_times()[:2]) > 0.2 for child in runs)


@pytest.mark.parametrize("n_runs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_scheduled_runs_reach_mlflow_and_ctrl_c_leaves_nothing(small, tmp_path, watch, n_runs):
    env, port, log = environment(WATCH=watch), free_port(), tmp_path / "log"
    api = f"http://127.0.0.1:{port}/api"
    run("dvc", "remote", "add", "-d", "store", tmp_path / "remote", cwd=small)
    run("dvc", "push", "data.dvc", cwd=small)
    run("rm", "-rf", "data", ".dvc/cache", cwd=small)
    with background(
        "radpl", "schedule", "--every", "10s", "--fresh-splits", "--port", port, cwd=small, env=env, log=log
    ) as process:
        wait_for(lambda: "Prefect UI" in log.read_text())
        runs = wait_for(lambda: time.sleep(1) or (len(found := completed(api)) >= n_runs and found), seconds=400)
        assert all(earlier["end_time"] <= later["start_time"] for earlier, later in pairwise(runs))
        (table,) = (item["data"] for item in ask(api, "artifacts") if item["flow_run_id"] == runs[0]["id"])
        assert {"dvc pull", "dvc repro"} <= {task["name"] for task in ask(api, "task_runs")}
        os.killpg(process.pid, signal.SIGINT)
        process.wait()
    assert survivors(env) == []
    assert "Traceback" not in log.read_text()
    parents = [parent for parent, _ in families(small) if parent.info.status == "FINISHED"]
    assert len({parent.data.params["seed"] for parent in parents} - {"0"}) >= n_runs
    assert f"/runs/{parents[-1].info.run_id})" in table


def test_a_schedule_runs_again_after_a_kill_and_stops_quietly_while_a_run_starts(small, tmp_path, watch):
    env, log = environment(WATCH=watch), tmp_path / "log"
    for number in (signal.SIGKILL, signal.SIGINT):
        with background("radpl", "schedule", "--every", "5s", "--port", 0, cwd=small, env=env, log=log) as process:
            wait_for(lambda: a_run_is_loading_prefect(process))
            os.killpg(process.pid, number)
            process.wait()
        wait_for(lambda: not survivors(env))
    assert process.returncode == 0
    assert "Traceback" not in log.read_text()
    assert states(small) == {"CRASHED", "CANCELLED"}


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_stopping_a_schedule_twice_cancels_the_run_at_work(small, tmp_path, watch, number):
    env, log = environment(WATCH=watch), tmp_path / "log"
    (watch / "hold-0").touch()
    with background("radpl", "schedule", "--every", "10s", "--port", 0, cwd=small, env=env, log=log) as process:
        wait_for((watch / "started-0").exists)
        send = os.killpg if number == signal.SIGINT else os.kill
        send(process.pid, number)
        wait_for(lambda: "Stopping" in log.read_text())
        send(process.pid, number)
        assert process.wait() == 0
    assert survivors(env) == []
    assert "Traceback" not in log.read_text()
    assert states(small) == {"CANCELLED"}


@pytest.mark.slow
def test_a_work_pool_run_waits_for_a_manual_one(small, tmp_path, watch):
    port, log = free_port(), tmp_path / "log"
    api = f"http://127.0.0.1:{port}/api"
    env = environment(WATCH=watch, RADPL_WORKSPACE=small, PREFECT_HOME=tmp_path / "home")
    client = env | {"PREFECT_API_URL": api}
    pool = {"name": "radpl", "type": "process"}
    (watch / "hold-0").touch()
    with background("radpl", "schedule", "--cron", "0 0 29 2 *", "--port", port, cwd=small, env=env, log=log):
        wait_for(lambda: "Prefect UI" in log.read_text())
        urlopen(Request(f"{api}/work_pools/", json.dumps(pool).encode(), {"Content-Type": "application/json"})).close()
        run("prefect", "--no-prompt", "deploy", "--all", cwd=small, env=client)
        with (
            background("dvc", "repro", cwd=small, env=client, log=tmp_path / "manual.log") as manual,
            background(
                "prefect", "worker", "start", "--pool", "radpl", cwd=tmp_path, env=client, log=tmp_path / "worker.log"
            ),
        ):
            wait_for(lambda: (watch / "started-0").exists() and ask(api, "work_pools")[0]["base_job_template"])
            run("prefect", "deployment", "run", "radpl-repro/nightly", cwd=small, env=client)
            wait_for(lambda: any("Waiting for another DVC" in entry["message"] for entry in ask(api, "logs")))
            (watch / "hold-0").unlink()
            assert manual.wait() == 0
            wait_for(lambda: completed(api))
    assert len(families(small)) == 1


@pytest.mark.parametrize(("flags", "message"), [(("--every", "soon"), "such as 90s"), (("--cron", "often"), "cron")])
def test_a_bad_schedule_is_named(workspace, env, flags, message):
    assert message in run("radpl", "schedule", *flags, cwd=workspace, env=env, status=1).stderr
