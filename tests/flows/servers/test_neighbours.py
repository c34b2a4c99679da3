"""Beside a user's own Prefect home, profile and folder `flows`, and with files or a disk that have gone wrong."""

import os
import resource
from unittest import mock

import pytest

from flows.config.params import editing
from flows.servers.prefect_server import prefect_server
from flows.workspace import Workspace
from tests.flows.support import (
    all_runs,
    ask,
    environment,
    free_port,
    radpl,
    run,
    run_stages,
)
from tests.samples import stripes, write_images


@pytest.mark.slow
def test_a_users_prefect_home_loses_nothing_even_after_a_kill(tmp_path):
    for name in ("prefect.db.backup", "prefect.db", "creating"):
        (tmp_path / name).write_text(name)
    with (
        mock.patch.dict(os.environ, PREFECT_HOME=str(tmp_path)),
        prefect_server(Workspace(tmp_path, tmp_path)) as ready,
    ):
        ready()
    assert (tmp_path / "prefect.db.backup").read_text() == "prefect.db.backup"
    assert [path.read_text() for path in tmp_path.glob("unfinished-*")] == ["prefect.db"]


def test_the_server_of_a_profile_is_used_and_a_fits_task_logs_its_accuracy(home, table, prefect_api):
    api, profiles = prefect_api["PREFECT_API_URL"], home / "profiles.toml"
    profiles.write_text(f'active = "team"\n[profiles.team]\nPREFECT_API_URL = "{api}"\n')
    table = table.rename(home / "profiled.npz")
    flags = ("--splits", 1, "--method", "radpl-kernel")
    run("radpl", "evaluate", table, *flags, cwd=home, env=environment(PREFECT_PROFILES_PATH=profiles))
    (found,) = ask(api, "flow_runs", flow_runs={"name": {"any_": ["profiled"]}})
    logs = [entry["message"] for entry in ask(api, "logs", logs={"flow_run_id": {"any_": [found["id"]]}})]
    assert any(line.startswith("Accuracy ") and "; chose " in line and "gamma=" in line for line in logs)


def test_a_profile_whose_server_is_down_is_passed_over_with_a_warning(tmp_path, capsys):
    from flows.servers.profile import adopt_profile

    (tmp_path / "profiles.toml").write_text(f'[profiles.a]\nPREFECT_API_URL = "http://127.0.0.1:{free_port()}/api"\n')
    with mock.patch.dict(os.environ, PREFECT_PROFILES_PATH=str(tmp_path / "profiles.toml"), PREFECT_PROFILE="a"):
        adopt_profile()
        assert "PREFECT_API_URL" not in os.environ
    assert "profile a does not answer" in capsys.readouterr().err


def test_a_users_own_flows_import_beside_ours_or_the_clash_is_named(tmp_path):
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows" / "etl.py").touch()
    env = environment(PYTHONPATH=tmp_path)
    run("python", "-c", "import flows.etl, flows.config", cwd=tmp_path, env=env)
    (tmp_path / "flows" / "__init__.py").touch()
    (line,) = run("radpl", "--help", cwd=tmp_path, env=env, status=1).stderr.splitlines()
    assert "flows/__init__.py hides radpl's package" in line


def test_cut_arrays_among_the_results_are_named_and_among_the_fits_made_again(tiny, env):
    for path in [*tiny.glob("results/**/*.npz"), *tiny.glob(".radpl/fits/*.npz")]:
        path.write_bytes(path.read_bytes()[:300])
    assert ".npz: it is not a file of arrays" in radpl("report", cwd=tiny, status=1).stderr
    assert "2 fits to run" in run_stages(tiny, env).stderr


def test_predict_fails_when_an_unbuffered_output_is_cut_short(tmp_path):
    radpl("fit", write_images(tmp_path / "set", *stripes()), "-o", tmp_path / "m")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    env = environment(PYTHONUNBUFFERED=1, PYTHONDONTWRITEBYTECODE=1)
    done = run("sh", "-c", "radpl predict m set > out.csv", cwd=tmp_path, env=env, status=1, preexec_fn=limit)
    assert done.stderr.splitlines() == ["error: [Errno 27] File too large"]


def test_a_long_title_leaves_room_for_the_split(tiny, env):
    with editing(tiny / "params.yaml") as params:
        params["experiments"]["mine"]["methods"] = {"long": {"method": "ridge", "title": "x" * 248}}
    run_stages(tiny, env)
    names = {run.info.run_name for run in all_runs(tiny) if run.info.run_name.startswith("xx")}
    assert (len(names), max(map(len, names))) == (4, 250)
