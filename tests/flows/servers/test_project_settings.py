"""Prefect's settings in a project's files."""

import os
from contextlib import chdir
from unittest import mock

import pytest

from flows.servers.prefect_database import database_environment
from flows.servers.prefect_server import adopt_settings
from flows.workspace import Workspace
from radpl import RadplError

SETTINGS = {
    ".env": "PREFECT_API_URL=http://127.0.0.1:1/api\nSECRET=1\n",
    "prefect.toml": '[api]\nurl = "http://127.0.0.1:2/api"\n',
    "pyproject.toml": '[tool.prefect]\napi.url = "http://127.0.0.1:3/api"\n',
}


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
