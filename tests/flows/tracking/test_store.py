"""Where the MLflow store is, when its address is relative."""

import pytest

from flows.workspace import Workspace
from tests.flows.support import run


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


@pytest.mark.parametrize(
    ("folder", "given", "is_own"),
    [
        (".", "sqlite:///mlflow.db", True),
        (".", "sqlite:///./mlflow.db?timeout=5", True),
        ("notebooks", "sqlite:///../mlflow.db", True),
        (".", "sqlite:///../shortcut/mlflow.db", True),
        ("notebooks", "sqlite:///mlflow.db", False),
        (".", "http://127.0.0.1:5000", False),
    ],
)
def test_the_workspaces_own_store_is_known_under_any_address(tmp_path, monkeypatch, folder, given, is_own):
    root = tmp_path / "work"
    (root / "notebooks").mkdir(parents=True)
    (tmp_path / "shortcut").symlink_to(root)
    monkeypatch.chdir(root / folder)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", given)
    assert Workspace(root, root).has_own_store == is_own


@pytest.mark.slow
def test_a_dvc_experiment_runs_with_only_models_and_logs_to_a_relative_store(released, env):
    run("dvc", "repro", cwd=released, env=env)
    run("git", "add", "--all", cwd=released)
    run("git", "commit", "--message", "Release", cwd=released)
    before = set(released.glob("mlruns/*/models/*"))
    env["MLFLOW_TRACKING_URI"] = "sqlite:///mlflow.db"
    run("dvc", "exp", "run", "--temp", "-S", "models.mine.holdout=0.4", cwd=released, env=env)
    assert set(released.glob("mlruns/*/models/*")) > before
