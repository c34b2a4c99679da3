"""The `radpl` command as a whole: its imports, its errors and its installation."""

import os
import tomllib
import zipfile

import numpy as np
import pytest

from flows.config.params import editing
from tests.flows.support import (
    BIN,
    CHECKOUT,
    environment,
    radpl,
    run,
)
from tests.samples import stripes, textures, write_images


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_library_and_help_load_no_pipeline_tool(tmp_path):
    script = """
import sys
from radpl import *
import radpl.baselines, radpl.report.page, radpl.serving
assert "flows" not in sys.modules
from flows.cli import radpl
radpl(["--help"], standalone_mode=False)
assert not {"prefect", "mlflow", "dvc"} & sys.modules.keys()
"""
    assert "evaluate" in run("python", "-c", script, cwd=tmp_path).stdout


def test_commands_that_fit_nothing_start_without_the_libraries_for_fitting(tmp_path):
    script = """
import sys
import flows.cli, flows.stages.own_files
print("numpy" in sys.modules)
import flows.results.terminal, flows.workspace.lineage
print("sklearn" in sys.modules)
"""
    assert run("python", "-c", script, cwd=tmp_path).stdout.split() == ["False", "False"]


def test_telemetry_is_off_by_default(tmp_path):
    script = """
import flows
from mlflow.telemetry.utils import is_telemetry_disabled
from prefect.settings import get_current_settings
print(is_telemetry_disabled(), get_current_settings().server.analytics_enabled)
"""
    env = {"PATH": str(BIN), "PREFECT_HOME": str(tmp_path)}
    assert run("python", "-c", script, cwd=tmp_path, env=env).stdout.split() == ["True", "False"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate set.npz --train-per-class 20", "leaves nothing to test"),
        ("evaluate set.npz --register mine@best", "use `radpl fit --register`, or an entry under `models`"),
        ("fit set.npz --method sklearn.svm.SVC --register mine", "cannot be saved without pickle"),
        ("fit set.npz --register mine@V1", "MLflow reserves"),
        ("fit set.npz -o set.npz", "the data set itself"),
        ("fit set.npz -o m --features conv", "takes images"),
        ("predict set.npz set.npz", "not a radpl model"),
        ("report", "radpl init"),
    ],
)
def test_bad_input_gets_one_clear_line(tmp_path, table, env, command, message):
    assert message in radpl(*command.split(), cwd=tmp_path, env=env, status=1).stderr.splitlines()[-1]


def test_what_would_harm_or_mislead_is_refused(here):
    (here / "out").mkdir()
    (here / "linked").mkdir()
    (here / "linked/c0").symlink_to(here / "out")
    np.save("images.npy", textures()[0])
    np.savez("rows.npz", X=np.eye(6), y=[0, 1] * 3)
    for arguments, message in {
        "predict m.radpl pile --sort-into pile/sorted": "lies within pile",
        "predict m.radpl pile --sort-into m.radpl": "is a file",
        "predict m.radpl pile --sort-into linked": "leads out of linked",
        "predict m.radpl images.npy --sort-into new": "copies image files",
        "predict m.radpl pile --report m.radpl": "is no page",
        "predict m.radpl pile --coverage 90": "--coverage is a share",
        "fit labelled --unlabelled pile --method dpl -o m": "dpl cannot learn from --unlabelled",
        "fit labelled --unlabelled pile --features pca -o m": "cannot follow a stage that learns from rows",
        "fit labelled --unlabelled gone -o m": "gone: no such file",
        "fit labelled pile -o m": "pile: its images are in one folder, and 'pile' is no known class",
        "fit labelled rows.npz -o m": "one holds images and the other rows",
    }.items():
        assert message in radpl(*arguments.split(), status=1).stderr
    assert not contents(here / "out")
    assert not (here / "m").exists()


@pytest.mark.slow
def test_the_wheel_holds_what_init_and_the_report_need(tmp_path):
    run("python", "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=CHECKOUT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site" / "radpl" / "report" / "page.html").exists()
    (tmp_path / "site" / "flows" / "workspace" / "template" / "prefect.yaml").write_text("# from the wheel")
    run("python", "-m", "flows", "init", "made", cwd=tmp_path, env=environment(PYTHONPATH=tmp_path / "site"))
    assert (tmp_path / "made" / "prefect.yaml").read_text() == "# from the wheel"
    assert "exists already" in radpl("init", "made", cwd=tmp_path, status=1).stderr


@pytest.mark.slow
def test_an_install_works_from_a_wheel_at_the_lower_bounds_and_from_git(tmp_path):
    run("python", "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=CHECKOUT)
    run("python", "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    install = ("uv", "pip", "install", "--python", "env/bin/python", "--reinstall-package", "radpl")
    env = environment(PATH=f"{tmp_path / 'env' / 'bin'}:{os.defpath}")
    # With ruamel's C parser, which DVC then takes, and which is stricter about YAML.
    wanted = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = ("--resolution", "lowest-direct", *wanted, "ruamel.yaml.clib>=0.2.12")
    run(*install, *lowest, next(tmp_path.glob("*.whl")), cwd=tmp_path)
    run("radpl", "init", "work", cwd=tmp_path, env=env)
    with editing(tmp_path / "work" / "params.yaml") as params:
        params["features"] = {"orl_pixels": params["features"]["orl_pixels"]}
        params["experiments"] = {"orl": {"features": "orl_pixels", "splits": 2, "pictures": True}}
        params["models"] = {"faces": {"dataset": "orl", "method": "radpl-kernel"}}
    assert "RA-DPL" in run("dvc", "repro", cwd=tmp_path / "work", env=env).stdout

    run(*install, f"git+{CHECKOUT.as_uri()}", cwd=tmp_path)
    run("radpl", "init", "other", cwd=tmp_path, env=env)
    write_images(tmp_path / "set", *stripes())
    assert "Chose " in run("radpl", "fit", "set", "--auto", "-o", "m", cwd=tmp_path, env=env).stdout
    run("radpl", "export", "m", "m.onnx", cwd=tmp_path, env=env)
