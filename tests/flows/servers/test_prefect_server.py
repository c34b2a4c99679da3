"""Our Prefect server beside a user's own Prefect home and profile."""

import os
import re
from unittest import mock

import pytest

from flows.servers.prefect_server import prefect_server
from flows.workspace import Workspace
from tests.flows.support import (
    ask,
    environment,
    free_port,
    run,
)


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
    assert any(re.match(r"RA-DPL \(kernel\), split 0: accuracy .*; chose .*gamma=", line) for line in logs)
    assert any(line.startswith("RA-DPL (kernel), split 0: Finished in state") for line in logs)


def test_a_profile_whose_server_is_down_is_passed_over_with_a_warning(tmp_path, capsys):
    from flows.servers.profile import adopt_profile

    (tmp_path / "profiles.toml").write_text(f'[profiles.a]\nPREFECT_API_URL = "http://127.0.0.1:{free_port()}/api"\n')
    with mock.patch.dict(os.environ, PREFECT_PROFILES_PATH=str(tmp_path / "profiles.toml"), PREFECT_PROFILE="a"):
        adopt_profile()
        assert "PREFECT_API_URL" not in os.environ
    assert "profile a does not answer" in capsys.readouterr().err
