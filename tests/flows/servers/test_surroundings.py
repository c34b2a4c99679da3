"""What the servers and the store take from the project around them, and whom they answer."""

import os
from contextlib import chdir
from unittest import mock
from urllib.parse import urlsplit

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from flows.config.params import read_yaml
from flows.servers.prefect_database import database_environment
from flows.servers.prefect_server import adopt_settings
from flows.workspace import Workspace
from flows.workspace.pipeline_file import PIPELINE, TEMPLATE, complete_pipeline
from radpl import RadplError
from tests.flows.support import radpl, run, unpacked
from tests.samples import stripes, write_images

SETTINGS = {
    ".env": "PREFECT_API_URL=http://127.0.0.1:1/api\nSECRET=1\n",
    "prefect.toml": '[api]\nurl = "http://127.0.0.1:2/api"\n',
    "pyproject.toml": '[tool.prefect]\napi.url = "http://127.0.0.1:3/api"\n',
}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:{port}"}, 200),
        ({"Origin": "http://localhost:{port}", "Sec-Fetch-Site": "cross-site"}, 200),
        ({"Host": "site.example:{port}"}, 403),
        ({"Host": "localhost.site.example"}, 403),
        ({"Origin": "https://site.example", "Content-Type": "text/plain"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"}, 403),
    ],
)
def test_prefects_server_answers_only_programs_and_its_own_pages(prefect_api, headers, status):
    api = prefect_api["PREFECT_API_URL"]
    headers = {name: value.format(port=urlsplit(api).port) for name, value in headers.items()}
    assert httpx.post(f"{api}/flows/count", headers=headers).status_code == status


def test_another_sites_page_gets_no_websocket(prefect_api):
    api = prefect_api["PREFECT_API_URL"]
    address = f"{api.replace('http', 'ws')}/events/out"
    with connect(address, subprotocols=["prefect"], origin=api.removesuffix("/api")) as own:
        assert own.response.status_code == 101
    with pytest.raises(InvalidStatus, match="403"), connect(address, origin="https://site.example"):
        pass


@pytest.fixture
def project(tmp_path):
    (tmp_path / "subfolder").mkdir()
    with mock.patch.dict(os.environ), chdir(tmp_path / "subfolder"):
        os.environ.pop("PREFECT_API_URL", None)
        os.environ.pop("PREFECT_HOME", None)
        yield Workspace(tmp_path, tmp_path)


@pytest.mark.parametrize("first", range(3))
def test_a_projects_files_name_the_server_in_prefects_order(project, first):
    names = list(SETTINGS)[first:]
    for name in names:
        (project.root / name).write_text(SETTINGS[name])
    assert adopt_settings(project) == f"../{names[0]}"
    assert os.environ["PREFECT_API_URL"] == f"http://127.0.0.1:{first + 1}/api"
    assert "SECRET" not in os.environ


def test_a_projects_server_takes_the_key_of_the_profile(project):
    (project.root / "prefect.toml").write_text(SETTINGS["prefect.toml"])
    (profiles := project.root / "profiles.toml").write_text(
        'active = "a"\n[profiles.a]\nPREFECT_API_URL = "http://127.0.0.1:4/api"\nPREFECT_API_KEY = "key"\n'
    )
    os.environ["PREFECT_PROFILES_PATH"] = str(profiles)
    adopt_settings(project)
    assert os.environ["PREFECT_API_URL"] == "http://127.0.0.1:2/api"
    assert os.environ["PREFECT_API_KEY"] == "key"


def test_our_own_server_takes_a_projects_home(project):
    (project.root / "prefect.toml").write_text('home = "history"\n')
    assert adopt_settings(project) is None
    assert database_environment(project)["PREFECT_HOME"] == str(project.root / "history")


def test_settings_that_cannot_be_read_are_named(project):
    (project.root / "prefect.toml").write_text("[api")
    with pytest.raises(RadplError, match=r"prefect\.toml: cannot read"):
        adopt_settings(project)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("sqlite:///runs/a.db?timeout=5", "sqlite:////real/runs/a.db?timeout=5"),
        ("sqlite:////elsewhere/a.db", "sqlite:////elsewhere/a.db"),
        ("./mlruns", "file:///real/mlruns"),
        ("http://127.0.0.1:5000", "http://127.0.0.1:5000"),
    ],
)
def test_a_relative_store_lies_in_the_real_workspace(tmp_path, monkeypatch, given, meant):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", given)
    assert Workspace(tmp_path, tmp_path / "/real").tracking_uri == meant


@pytest.mark.slow
def test_a_dvc_experiment_runs_with_only_models_and_logs_to_a_relative_store(released, env):
    run("dvc", "repro", cwd=released, env=env)
    run("git", "add", "--all", cwd=released)
    run("git", "commit", "--message", "Release", cwd=released)
    before = set(released.glob("mlruns/*/models/*"))
    env["MLFLOW_TRACKING_URI"] = "sqlite:///mlflow.db"
    run("dvc", "exp", "run", "--temp", "-S", "models.mine.holdout=0.4", cwd=released, env=env)
    assert set(released.glob("mlruns/*/models/*")) > before


def test_an_edited_pipeline_of_the_third_release_gets_what_the_stages_need(tmp_path):
    folder = unpacked("third-release.tar.xz", tmp_path)
    complete_pipeline(Workspace(folder, folder), has_models=True)
    stages, wanted = (read_yaml(path)["stages"] for path in (folder / "dvc.yaml", TEMPLATE / PIPELINE))
    assert stages["sources"]["outs"] == wanted["sources"]["outs"]
    assert sorted(stages["sources"]["params"]) == wanted["sources"]["params"]
    assert stages["inputs"] == wanted["inputs"]
    assert stages["models"]["do"]["deps"] == ["data", *wanted["models"]["do"]["deps"]]


def test_a_logged_model_takes_no_file_of_the_project_around_it(home):
    write_images(home / "set", *stripes())
    for name in ("pyproject.toml", "uv.lock", ".python-version"):
        (home / name).write_text("# private-matter\n")
    radpl("fit", "set", "--method", "radpl", "--register", "m", cwd=home)
    files = [path for path in (home / "mlruns").rglob("*") if path.is_file()]
    assert [path.name for path in files if b"private-matter" in path.read_bytes()] == []
