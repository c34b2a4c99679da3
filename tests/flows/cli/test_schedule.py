import os
import re
import shutil
import signal
import sqlite3
import time
from contextlib import closing, contextmanager, suppress
from itertools import pairwise

import psutil
import pytest

from flows.config.params import editing
from radpl._utils.digest import files_digest
from tests.flows.support import (
    add_photos,
    ask,
    background,
    copy_workspace,
    documented,
    environment,
    families,
    free_port,
    post,
    radpl,
    run,
    run_deployment,
    shuffle_photos,
    store,
    survivors,
    table_of,
    wait_for,
)


@pytest.fixture
def small(workspace):
    with editing(workspace / "params.yaml") as params:
        for name in ("orl_pyramid", "orl_faces"):
            del params["features"][name], params["experiments"][name]
        params["experiments"]["orl"] = {
            "features": "orl_pixels",
            "atoms": 5,
            "splits": 2,
            "methods": ["watched.Watched"],
        }
    return workspace


def completed(api):
    runs = [
        run for run in ask(api, "flow_runs") if run["name"].startswith("repro 2") and run["state_type"] == "COMPLETED"
    ]
    return sorted(runs, key=lambda run: run["start_time"])


def states(workspace):
    """Read the states of the runs that have come due from the database, as the server may be gone."""
    with closing(sqlite3.connect(workspace / ".radpl" / "prefect" / "prefect.db")) as database:
        query = "SELECT state_type FROM flow_run WHERE deployment_id IS NOT NULL AND state_type != 'SCHEDULED'"
        return {state for (state,) in database.execute(query)}


def a_run_is_loading_prefect(process):
    with suppress(psutil.Error):
        children = psutil.Process(process.pid).children()
        runs = [child for child in children if "--multiprocessing-fork" in child.cmdline()]
        return any(sum(child.cpu_times()[:2]) > 0.2 for child in runs)


@pytest.mark.slow
def test_scheduled_runs_reach_mlflow_and_ctrl_c_leaves_nothing(small, tmp_path, watch):
    env, port, log = environment(WATCH=watch), free_port(), tmp_path / "log"
    api = f"http://127.0.0.1:{port}/api"
    run("dvc", "remote", "add", "-d", "store", tmp_path / "remote", cwd=small)
    run("dvc", "push", "data.dvc", cwd=small)
    run("rm", "-rf", "data", ".dvc/cache", cwd=small)
    with background(
        "radpl", "schedule", "--every", "10s", "--fresh-splits", "--port", port, cwd=small, env=env, log=log
    ) as process:
        wait_for(lambda: "Prefect UI" in log.read_text())
        runs = wait_for(lambda: time.sleep(1) or (len(found := completed(api)) >= 2 and found), seconds=400)
        assert all(earlier["end_time"] <= later["start_time"] for earlier, later in pairwise(runs))
        (table,) = (item["data"] for item in ask(api, "artifacts") if item["flow_run_id"] == runs[0]["id"])
        assert {"dvc pull", "dvc repro"} <= {task["name"] for task in ask(api, "task_runs")}
        os.killpg(process.pid, signal.SIGINT)
        process.wait()
    assert survivors(env) == []
    assert "Traceback" not in log.read_text()
    parents = [parent for parent, _ in families(small) if parent.info.status == "FINISHED"]
    assert len({parent.data.params["seed"] for parent in parents} - {"0"}) >= 2
    assert "/runs?workflowType=machine_learning&viewStateShareKey=radpl)" in table


@pytest.mark.slow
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
    with editing(small / "params.yaml") as params:
        params["experiments"]["orl"]["seed"] = 0  # the held fit is known by its seed
    before, command = (small / "params.yaml").read_bytes(), ("radpl", "schedule", "--every", "10s", "--fresh-splits")
    with background(*command, "--port", 0, cwd=small, env=env, log=log) as process:
        wait_for((watch / "started-0").exists)
        send = os.killpg if number == signal.SIGINT else os.kill
        send(process.pid, number)
        wait_for(lambda: "Stopping" in log.read_text())
        send(process.pid, number)
        assert process.wait() == 0
    assert survivors(env) == []
    assert "Traceback" not in log.read_text()
    assert states(small) == {"CANCELLED"}
    assert (small / "params.yaml").read_bytes() == before
    assert families(small)[0][0].info.status == "KILLED"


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
        post(f"{api}/work_pools/", pool)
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


@contextmanager
def served(workspace, log, *flags, **variables):
    """A schedule that never comes due, whose deployments can be started by hand."""
    port, env = free_port(), environment(PREFECT_RUNNER_POLL_FREQUENCY=1, **variables)
    command = ("radpl", "schedule", "--cron", "0 0 29 2 *", "--port", port, *flags)
    with background(*command, cwd=workspace, env=env, log=log):
        wait_for(lambda: "Prefect UI" in log.read_text())
        yield f"http://127.0.0.1:{port}/api"


@pytest.mark.slow
def test_a_schedule_retrains_on_added_and_deleted_images_and_says_how_each_run_ended(tiny, tmp_path):
    run("dvc", "remote", "add", "-d", "store", tmp_path / "remote", cwd=tiny)
    run("dvc", "push", "data.dvc", cwd=tiny)
    folder, log = tiny / "data" / "mine", tmp_path / "log"
    for name in ("new.png", "newer.png"):
        shutil.copy(folder / "c1" / "6.png", folder / "c1" / name)
    (folder / "c0" / "0.png").unlink()
    with served(tiny, log) as api:
        assert run_deployment(api, "radpl-repro", tiny)[1] == "COMPLETED"
        assert "mine: 49 images" in families(tiny)[0][0].data.tags["mlflow.note.content"]
        assert not (folder / "c0" / "0.png").exists()
        wait_for(lambda: ": done" in log.read_text())
        # A data.dvc that arrives from git is newer than the files, and brings back its own.
        run("git", "checkout", "data.dvc", cwd=tiny)
        (tiny / "params.yaml").write_text("seed: soon")
        assert run_deployment(api, "radpl-repro", tiny)[1] == "FAILED"
        wait_for(lambda: ": failed: " in log.read_text())
        run("git", "checkout", "params.yaml", cwd=tiny)
        assert run_deployment(api, "radpl-repro", tiny)[1] == "COMPLETED"
    assert (folder / "c0" / "0.png").exists()
    assert not (folder / "c1" / "new.png").exists()


@pytest.mark.slow
def test_a_schedule_releases_holds_back_labels_and_lets_a_rollback_stand(released, tmp_path):
    photos, log = released / "data" / "mine", tmp_path / "log"
    first = files_digest(photos)
    with editing(released / "params.yaml") as params:
        params["models"]["mine"]["inbox"] = "inbox"
    with served(released, log) as api:

        def night(state, said):
            assert run_deployment(api, "radpl-repro", released)[1] == state
            wait_for(lambda: re.search(f"{said}[^\n]*\n$", log.read_text()))

        good = shutil.copytree(add_photos(photos, seed=1), tmp_path / "good")
        night("COMPLETED", "done; mine@champion is version 2")
        shuffle_photos(photos)
        add_photos(released / "inbox", seed=2)
        night("FAILED", "version 3 of mine is held back")
        assert [run["state_name"] for run in ask(api, "flow_runs")].count("HeldBack") == 2
        shutil.rmtree(photos)
        shutil.copytree(good, photos)
        night("COMPLETED", "done; mine@champion is version 2")
        radpl("models", "rollback", "mine", cwd=released)
        night("COMPLETED", "done; mine@champion is version 1")
    assert "Traceback" not in log.read_text()
    assert len(store(released).search_model_versions("name = 'mine'")) == 3
    assert [row["version"] for row in table_of((released / "answers" / "mine.csv").read_text())] == ["2"] * 60
    command = radpl("models", "show", "mine", cwd=released).stdout.splitlines()[-1].split()[1:]
    radpl(*command, cwd=released)
    assert files_digest(released / command[-1]) == first


@pytest.mark.slow
def test_experiments_run_from_prefect_and_workspaces_of_one_name_keep_their_own_deployments(tiny, tmp_path):
    other = copy_workspace(tiny, tmp_path / "elsewhere")
    with editing(tiny / "params.yaml") as params:
        params["features"]["mine"]["steps"] = [{"pixels": {"size": 2}}]
    with served(tiny, tmp_path / "log") as api:
        with served(other, tmp_path / "other.log", PREFECT_API_URL=api):
            found = ask(api, "deployments", flows={"name": {"any_": ["radpl-repro"]}})
        names = {deployment["parameters"]["folder"]: deployment["name"] for deployment in found}
        assert names[str(tiny)] == "workspace" != names[str(other)]

        deployment, state = run_deployment(api, "experiment", tiny, name="mine")
        assert state == "COMPLETED"
        assert families(tiny)[0][0].data.params["features"] == "pixels(size=2)"
        assert deployment["parameter_openapi_schema"]["properties"]["force"]["type"] == "boolean"
        design = {"methods": ["ridge"], "splits": 2}
        assert run_deployment(api, "evaluate", tiny, path="data/mine", design=design, name="from_ui")[1] == "COMPLETED"
        assert families(tiny)[0][0].data.tags["radpl.experiment"] == "from_ui"


@pytest.mark.parametrize(("flags", "message"), [(("--every", "soon"), "such as 90s"), (("--cron", "often"), "cron")])
def test_a_bad_schedule_is_named(workspace, env, flags, message):
    assert message in radpl("schedule", *flags, cwd=workspace, env=env, status=1).stderr


@pytest.mark.slow
def test_the_documented_commands_trigger_read_and_cancel_a_run_which_leaves_no_seed(small, tmp_path, watch):
    (block,) = (block for block in documented("operations.md") if "flow-run cancel" in block)
    _, trigger, listing, logs, cancel = (line.partition("#")[0] for line in block.splitlines())
    with editing(small / "params.yaml") as params:
        params["experiments"]["orl"]["seed"] = 0  # the held fit is known by its seed
    before, log = (small / "params.yaml").read_bytes(), tmp_path / "log"
    (watch / "hold-1").touch()
    with served(small, log, "--fresh-splits", WATCH=watch) as api:
        client = environment(PREFECT_API_URL=api, PREFECT_HOME=tmp_path / "client", COLUMNS=200)
        started = run(*trigger.replace("/work", "/workspace").split(), cwd=small, env=client).stdout
        run_id = re.search(r"UUID: (\S+)", started)[1]
        wait_for((watch / "started-1").exists, seconds=300)
        assert (small / "params.yaml").read_bytes() != before
        assert "Drew the seed" in run(*logs.replace("RUN_ID", run_id).split(), cwd=small, env=client).stdout
        run(*cancel.replace("RUN_ID", run_id).split(), cwd=small, env=client)
        wait_for(lambda: {each["state_type"] for each in ask(api, "flow_runs") if each["start_time"]} == {"CANCELLED"})
        assert "CANCELLED" in run(*listing.split(), cwd=small, env=client).stdout
        assert len([each for each in ask(api, "flow_runs") if each["start_time"]]) == 2
        assert (small / "params.yaml").read_bytes() == before
        ((parent, _),) = families(small)
        assert parent.info.status == "KILLED"
        assert "Cancelled" in parent.data.tags["mlflow.note.content"]
        wait_for(lambda: ": cancelled" in log.read_text())
    assert "Traceback" not in log.read_text()
