import os
import re
import resource
import signal
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from flows.run.fit_store import fit_key
from radpl import load_dataset
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features.samples import Samples
from tests.flows.support import (
    all_runs,
    ask,
    assert_logged_once,
    background,
    environment,
    evaluate,
    evaluate_apart,
    families,
    free_port,
    mlflow_server,
    radpl,
    run,
    survivors,
    wait_for,
)
from tests.radpl.features.test_embedding import MATRIX, write_network
from tests.samples import stripes, subspaces, write_images

WATCHED = ("--method", "watched.Watched", "--splits", 6)


def unbroken(table):
    dataset = load_dataset(table)
    return [
        fit_trial(Trial("radpl", split=split), Samples(dataset.data, dataset.target)).accuracy for split in range(6)
    ]


def fits(watch):
    return sorted(map(int, (watch / "fits").read_text().split()))


def finished(folder):
    return sum(run.info.status == "FINISHED" for run in all_runs(folder))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_is_taken_up_where_it_was(home, table, env, watch, number):
    alone, holds = environment(WATCH=watch), [watch / f"hold-{split}" for split in (3, 4, 5)]
    for hold in holds:
        hold.touch()
    with background("radpl", "evaluate", table, *WATCHED, cwd=home, env=alone, log=home / "log") as process:
        wait_for(lambda: finished(home) == 3)
        process.send_signal(number)
        for hold in holds:
            hold.unlink()
        assert process.wait() in (-number, 128 + number)
    wait_for(lambda: not survivors(alone), seconds=20)
    assert "Traceback" not in (home / "log").read_text()
    with closing(sqlite3.connect(home / ".radpl" / "prefect" / "prefect.db")) as database:
        states = database.execute("SELECT state_type FROM flow_run").fetchall()
    assert states == [("RUNNING" if number == signal.SIGKILL else "CANCELLED",)]

    (result,) = evaluate(table, *WATCHED, cwd=home, env=env)
    assert result["n_fitted"] <= 3
    assert fits(watch)[:4] == [0, 1, 2, 3]
    assert result["accuracies"] == assert_logged_once(home, 6) == unbroken(table)


#: Files that show how far a run has come: into each database's creation, the fits, the splits' runs and the model.
MOMENTS = [
    (".radpl/prefect/prefect.db", 1),
    ("mlflow.db.*.new", 1),
    ("mlflow.db", 1),
    (".radpl/fits/*.json", 1),
    ("mlruns/*/*/artifacts/model.radpl", 3),
    ("mlruns/*/*/artifacts/model.radpl", 6),
    ("mlruns/*/models/*", 1),
]


@pytest.mark.slow
def test_kills_at_many_moments_end_in_the_same_numbers(tmp_path, table):
    command, log, n_kills = ("radpl", "evaluate", table, "--splits", 6), tmp_path / "log", 0
    for pattern, count in MOMENTS:
        with background(*command, cwd=tmp_path, env=environment(), log=log) as process:
            while process.poll() is None and len(list(tmp_path.glob(pattern))) < count:
                time.sleep(0.01)
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                n_kills += 1
            assert process.wait() in (0, -signal.SIGKILL), log.read_text()
    assert n_kills >= len(MOMENTS) - 1
    run(*command, cwd=tmp_path)
    assert assert_logged_once(tmp_path, 6) == unbroken(table)


@pytest.mark.slow
@pytest.mark.parametrize("is_own_server", [False, True])
def test_two_runs_at_once_on_a_new_store_both_succeed(tmp_path, table, env, is_own_server):
    options = {"cwd": tmp_path, "env": environment() if is_own_server else env}
    with background(
        "radpl", "evaluate", table, "--name", "other", "--splits", 3, **options, log=tmp_path / "log"
    ) as other:
        evaluate_apart(table, "--splits", 3, **options)
        assert other.wait() == 0, (tmp_path / "log").read_text()
    assert [len(children) for _, children in families(tmp_path)] == [3, 3]


def test_a_failed_fit_fails_its_task_and_its_flow_and_is_tried_again_alone(home, env, watch):
    images, api = write_images(home / "broken_once", *stripes()), env["PREFECT_API_URL"]
    (watch / "break-2").touch()
    (watch / "hiccup-4").touch()
    (result,) = evaluate(images, *WATCHED, cwd=home, env=env, status=1)
    assert result["errors"] == ["RuntimeError: broken on purpose"]
    assert [child.info.status == "FAILED" for child in families(home)[0][1]] == [split == 2 for split in range(6)]
    (flow,) = ask(api, "flow_runs", flow_runs={"name": {"any_": ["broken_once"]}})
    assert flow["state_type"] == "FAILED"
    assert flow["parameters"]["design"]["splits"] == 6
    tasks = ask(api, "task_runs", flow_runs={"id": {"any_": [flow["id"]]}})
    attempts = {task["name"][-1]: (task["state_type"], task["run_count"]) for task in tasks}
    assert attempts == dict.fromkeys("0135", ("COMPLETED", 1)) | {"2": ("FAILED", 1), "4": ("COMPLETED", 2)}

    (watch / "break-2").unlink()
    for name in (".DS_Store", "notes.txt"):  # no samples, so they must not stand in the way
        (images / name).write_text("new")
    (result,) = evaluate(images, *WATCHED, cwd=home, env=env)
    assert result["n_fitted"] == 1
    assert assert_logged_once(home, 6) == result["accuracies"]
    assert families(home)[0][0].data.metrics["accuracy_mean"] == pytest.approx(result["accuracy_mean"])


def test_a_method_that_fails_is_reported_with_its_cause_and_the_others_go_on(home, table, env):
    flags = ("--method", "radpl", "--method", "nn", "--set", "lam=1.0", "--splits", 1, "--keep-models", "none")
    failed, finished = evaluate(table, *flags, cwd=home, env=env, status=1)
    assert "running away" in failed["errors"][0]
    assert finished["errors"] == []


@pytest.mark.slow
def test_a_store_that_cannot_grow_is_named_and_opens_afterwards(tmp_path, table, env):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    output = run(
        "radpl", "evaluate", table, "--splits", 2, cwd=tmp_path, env=env, status=1, preexec_fn=small_files
    ).output
    assert "the MLflow store" in output
    evaluate(table, "--splits", 2, cwd=tmp_path, env=env)
    assert_logged_once(tmp_path, 2)


def test_a_write_that_the_database_refuses_is_named_by_its_cause(home, table, env):
    evaluate(table, "--splits", 1, cwd=home, env=env)
    with closing(sqlite3.connect(home / "mlflow.db")) as database:
        database.execute("CREATE TRIGGER refuse BEFORE UPDATE ON runs BEGIN SELECT * FROM absent; END")
    output = radpl("evaluate", table, "--splits", 2, cwd=home, env=env, status=1).output
    assert "failed: no such table: main.absent. Finished fits are kept" in output


@pytest.mark.slow
def test_a_disk_that_fills_up_is_named_and_keeps_the_finished_fits(tmp_path):
    X, y = subspaces((20,) * 10, 1500)
    np.savez(tmp_path / "wide.npz", X=X, y=y)
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=14m", "tmpfs", disk], check=False).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        message = run("radpl", "evaluate", "../wide.npz", cwd=disk, status=1).stderr.splitlines()[-1]
        assert re.search("space|is full", message)
        assert str(disk) in message
        run("mount", "-o", "remount,size=200m", disk, cwd=tmp_path)
        assert evaluate_apart("../wide.npz", cwd=disk)[0]["n_fitted"] < 10
        assert_logged_once(disk, 10)
    finally:
        run("umount", "--lazy", disk, cwd=tmp_path)


def test_an_unreachable_tracking_server_is_named(tmp_path, table, env):
    env |= {"MLFLOW_TRACKING_URI": f"http://me:secret@127.0.0.1:{free_port()}", "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"}
    output = radpl("evaluate", table, cwd=tmp_path, env=env, status=1).output
    assert "the server cannot be reached" in output
    assert "secret" not in output


@pytest.mark.slow
def test_a_tracking_server_that_dies_midway_loses_no_fit(tmp_path, table, env, watch):
    port, log = free_port(), tmp_path / "log"
    env["MLFLOW_TRACKING_URI"] = f"http://127.0.0.1:{port}"
    (watch / "hold-5").touch()
    with ExitStack() as stack:
        with mlflow_server(tmp_path / "server", port):
            process = stack.enter_context(
                background("radpl", "evaluate", table, *WATCHED, cwd=tmp_path, env=env, log=log)
            )
            wait_for((watch / "started-5").exists)
        (watch / "hold-5").unlink()
        assert process.wait() == 1
    assert "Finished fits are kept" in log.read_text()
    with mlflow_server(tmp_path / "server", port) as uri:
        assert evaluate(table, *WATCHED, cwd=tmp_path, env=env)[0]["n_fitted"] == 0
        assert assert_logged_once(uri, 6) == unbroken(table)


def test_a_fits_key_follows_the_data_and_the_settings(table, tmp_path):
    dataset, trial = load_dataset(table), Trial("radpl")

    def key(trial=trial):
        return fit_key(trial, FeatureSet.extract("set", "raw", dataset, []))

    keys = [key()]
    assert key() == keys[0]
    written_out = {"alpha": None, "n_atoms": 15, "beta": 7e-4, "robust": False}
    assert key(replace(trial, settings=written_out)) == key(replace(trial, atoms=15)) == keys[0]
    assert key(Trial("dpl", {"tol": 0}, per_split=["lda"])) == key(Trial("dpl", per_split=[{"lda": {}}]))
    bagging = "sklearn.ensemble.BaggingClassifier"
    assert key(Trial(bagging, {"max_features": 1})) != key(Trial(bagging, {"max_features": 1.0})) == key(Trial(bagging))
    keys += [
        key(replace(trial, **change))
        for change in ({"settings": {"alpha": 1}}, {"split": 1}, {"seed": 1}, {"per_split": ["lda"]})
    ]
    dataset.data[-1, -1] += 1e-9
    keys.append(key())
    dataset.target[-1] += 1
    keys.append(key())
    for matrix in (MATRIX, -MATRIX):
        network = write_network(tmp_path / "own.onnx", matrix=matrix)
        keys.append(key(replace(trial, per_split=[{"embed": {"model": str(network)}}])))
    assert len(set(keys)) == 9
