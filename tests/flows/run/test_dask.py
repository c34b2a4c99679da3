import os
import platform
import shutil
import signal
import sys
from contextlib import ExitStack, suppress
from functools import partial
from unittest import mock

import numpy as np
import pytest
from distributed import Client, LocalCluster

from flows.config.params import editing
from flows.run import extraction
from flows.run.extraction import extracting_on
from radpl.features import Candidates, Embedding
from radpl.features.extraction.cache import FeatureCache
from radpl.features.extraction.extractor import Extractor
from tests.flows.support import (
    assert_logged_once,
    background,
    evaluate,
    evaluate_apart,
    free_port,
    mlflow_server,
    radpl,
    survivors,
    wait_for,
)
from tests.networks import write_network
from tests.samples import stripes, subspaces, write_images

pytestmark = pytest.mark.slow

FLAGS = ("--splits", 6, "--corrupt", "noise:0.2")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def test_a_local_cluster_gives_the_single_machine_results(home, table, env):
    (home / "threads").mkdir()
    (expected,) = evaluate(table, *FLAGS, cwd=home / "threads", env=env)
    (found,) = evaluate_apart(table, *FLAGS, "--dask", "local", cwd=home, env=env)
    assert found["n_fitted"] == 6
    assert found["accuracies"] == assert_logged_once(home, 6) == expected["accuracies"]
    wait_for(lambda: not survivors(env), seconds=20)


def test_ctrl_c_ends_a_local_cluster_without_a_traceback(home, table, env, watch):
    log, flags = home / "log", ("--method", "watched.Watched", "--dask", "local")
    (watch / "hold-1").touch()
    with background("radpl", "evaluate", table, *flags, cwd=home, env=env, log=log) as process:
        wait_for((watch / "started-1").exists)
        os.killpg(process.pid, signal.SIGINT)
        (watch / "hold-1").unlink()
        assert process.wait(60) == 130
    wait_for(lambda: not survivors(env), seconds=20)
    assert "Traceback" not in log.read_text()


def test_workers_in_their_own_folders_survive_the_loss_of_one(tmp_path, table, env, watch):
    port, folders = free_port(), {name: tmp_path / name for name in ("scheduler", "one", "two", "client", "threads")}
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    for folder in folders.values():
        folder.mkdir()
    (expected,) = evaluate(table, *FLAGS, cwd=folders["threads"], env=env)
    (watch / "hold-3").touch()
    with ExitStack() as stack:

        def start(name, *command, env=env):
            return stack.enter_context(background(*command, cwd=folders[name], env=env, log=tmp_path / f"{name}.log"))

        uri = stack.enter_context(mlflow_server(tmp_path / "server", free_port()))
        start("scheduler", "dask", "scheduler", "--port", port, *local)
        for name in ("one", "two"):
            own = {name: value for name, value in env.items() if name != "PREFECT_API_URL"}
            start(name, "dask", "worker", address, "--nthreads", 1, "--no-nanny", *local, env=own)
            wait_for(lambda name=name: "Registered to" in (tmp_path / f"{name}.log").read_text())
        command = ("radpl", "evaluate", table, *FLAGS, "--method", "watched.Watched", "--dask", address)
        client = start("client", *command, env=env | {"MLFLOW_TRACKING_URI": uri})
        os.kill(
            int(wait_for(lambda: (watch / "started-3").exists() and (watch / "started-3").read_text())), signal.SIGKILL
        )
        (watch / "hold-3").unlink()
        assert client.wait() == 0, (tmp_path / "client.log").read_text()
        assert assert_logged_once(uri, 6) == expected["accuracies"]
    for name in ("one", "two"):
        assert list(folders[name].iterdir()) == []


def test_workers_with_no_network_of_their_own_extract_what_threads_do_and_one_may_be_lost(
    tmp_path, tiny_dinov2, cache, passes, monkeypatch
):
    images, _ = stripes(per_class=40)
    folder = shutil.copytree(tiny_dinov2, tmp_path / "tiny")
    own = write_network(tmp_path / "own.onnx", save_as_external_data=True, location="own.data")
    stages = [Candidates(network=folder).fit(images), Embedding(own).fit(images)]
    with monkeypatch.context() as patch:
        patch.setenv("RADPL_CACHE", "off")
        expected = [stage.transform(images) for stage in stages]
    passes.clear()

    def refuse_files(folder, event, arguments):
        assert event != "open" or not str(arguments[0]).startswith(folder), "a worker has read a file of ours"

    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as observer:
        observer.run(lambda: sys.addaudithook(partial(refuse_files, str(tmp_path))))
        doomed = [next(iter(observer.run(os.getpid).values()))]
        put = FeatureCache.put

        def killing(*arguments):
            """Once the first batch is back, while the others are under way."""
            with suppress(IndexError):
                os.kill(doomed.pop(), signal.SIGKILL)
            put(*arguments)

        monkeypatch.setattr(FeatureCache, "put", killing)
        with extracting_on(cluster.scheduler_address):
            found = [stage.transform(images) for stage in stages]
    np.testing.assert_equal(found, expected)
    np.testing.assert_equal([stage.transform(images) for stage in stages], expected)
    assert doomed == []
    assert passes.total() == 0


def test_each_workers_rows_are_cached_under_its_own_processor(tmp_path, cache, passes):
    images, _ = stripes(per_class=40)
    stage = Embedding(write_network(tmp_path / "own.onnx")).fit(images)
    passes.clear()

    def change_processor():
        platform.machine = lambda: "another processor"

    def count_tasks(dask_worker):
        return dask_worker.state.executed_count

    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as observer:
        unlike_ours = next(iter(observer.nthreads()))
        observer.run(change_processor, workers=[unlike_ours])
        with extracting_on(cluster.scheduler_address):
            stage.transform(images)
        n_tasks = observer.run(count_tasks)
        with extracting_on(cluster.scheduler_address):
            stage.transform(images)
        assert observer.run(count_tasks) == n_tasks
    stage.transform(images)
    assert 0 < passes.total() < len(images)


def test_one_network_on_two_devices_is_sent_for_each():
    def on(device):
        def rows(images):
            return [np.array([device])] * len(images)

        return Extractor("network", {}, np.asarray, lambda: rows, machine=partial(str, device))

    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster, ExitStack() as stack:
        workers = extraction.DaskWorkers(cluster.scheduler_address, None, stack)
        computed = [workers.rows(on(device), [np.zeros(1)]) for device in (1, 2)]
    assert [(each.machine, each.rows[0].item()) for each in computed] == [("1", 1), ("2", 2)]


@pytest.mark.parametrize("command", ["fit images --auto -o other", "predict m images"])
def test_the_commands_extract_on_the_cluster_that_is_named(tmp_path, command, monkeypatch):
    monkeypatch.setattr(extraction, "CONNECT_SECONDS", 0.2)
    radpl("fit", write_images(tmp_path / "images", *stripes()), "--auto", "-o", tmp_path / "m")
    done = radpl(*command.split(), "--dask", f"tcp://127.0.0.1:{free_port()}", cwd=tmp_path, status=1)
    assert "cannot use the Dask scheduler" in done.stderr


def test_a_feature_stage_joins_the_cluster_only_to_run_an_extractor(tiny, monkeypatch):
    monkeypatch.setattr(extraction, "CONNECT_SECONDS", 0.2)
    with editing(tiny / "params.yaml") as params:
        params["execution"]["dask"] = f"tcp://127.0.0.1:{free_port()}"
        params["features"]["network"] = {"dataset": "mine", "steps": [{"embed": {"model": "efficientnet-lite0"}}]}
    radpl("stage", "features", "mine", cwd=tiny)
    assert "cannot use the Dask scheduler" in radpl("stage", "features", "network", cwd=tiny, status=1).stderr


def test_a_killed_client_leaves_no_samples_on_the_cluster(home, env, watch):
    X, y = subspaces((20,) * 4, 5000)
    np.savez(home / "wide.npz", X=X, y=y)
    (watch / "hold-0").touch()
    with (
        mock.patch.dict(os.environ, env),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as observer,
    ):
        command = ("radpl", "evaluate", "wide.npz", "--method", "watched.Watched", "--dask", cluster.scheduler_address)
        with background(*command, cwd=home, env=env, log=home / "log") as client:
            wait_for((watch / "started-0").exists)
            held = [key for key, workers in observer.who_has().items() if workers]
            # The samples, once for all ten fits. Dask may have run other fits before the one that waits.
            assert len([key for key in held if not key.startswith("fit_task")]) == 1
            client.kill()
        (watch / "hold-0").unlink()
        wait_for(lambda: not observer.who_has(), seconds=30)


def test_an_unreachable_scheduler_is_named(home, table, env, monkeypatch):
    monkeypatch.setattr("flows.run.fits.CONNECT_SECONDS", 0.2)
    done = radpl("evaluate", table, "--dask", f"tcp://127.0.0.1:{free_port()}", cwd=home, env=env, status=1)
    assert "cannot use the Dask scheduler" in done.stderr
