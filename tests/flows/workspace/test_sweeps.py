"""`dvc exp run --set-param` reaches a method's settings, and keeps the other methods."""

import pytest
from dvc.utils.hydra import apply_overrides

from flows.config.params import editing, load_params
from flows.workspace import Workspace
from flows.workspace.bootstrap import prepare
from flows.workspace.folder import git
from flows.workspace.protocols import switch_on
from flows.workspace.sweeps import restore_dropped_methods
from radpl import load_dataset
from tests.flows.support import families, radpl, run
from tests.samples import stripes, write_images


def settings(folder, name):
    (plan,) = (plan for plan in load_params(folder / "params.yaml")[1] if plan.name == name)
    return {arm.method: arm.trials[0].settings for arm in plan.arms}


@pytest.mark.parametrize(("name", "others"), [("mine", {"radpl-auto", "dpl"}), ("umist", {"dpl"})])
def test_an_added_set_takes_a_listed_setting_and_a_new_one(workspace, tmp_path, name, others):
    dataset = load_dataset(write_images(tmp_path / "set", *stripes(3, 8)))
    params, _ = load_params(workspace / "params.yaml")
    with editing(workspace / "params.yaml") as document:
        document["datasets"][name] = {}
        switch_on(document, params, name, dataset)
    method = f"experiments.{name}.methods.radpl"
    apply_overrides(workspace / "params.yaml", [f"{method}.alpha=1e-2", f"+{method}.smoothing=1"])
    found = settings(workspace, name)
    assert found.keys() == {"radpl", *others}
    assert found["radpl"].items() >= {"alpha": 1e-2, "smoothing": 1}.items()


def test_an_upgrade_writes_out_lists_and_defaults_but_a_mere_clone_changes_nothing(workspace):
    with editing(workspace / "params.yaml") as params:
        params["experiments"]["orl"]["methods"] = ["nn", "radpl"]
        del params["experiments"]["orl_faces"]["methods"]
    before = (workspace / "params.yaml").read_bytes()
    prepare(Workspace(workspace, workspace))
    assert (workspace / "params.yaml").read_bytes() == before
    (workspace / "radpl.version").write_text("earlier\n")
    prepare(Workspace(workspace, workspace))
    overrides = [f"experiments.{name}.methods.radpl.alpha=1" for name in ("orl", "orl_faces")]
    apply_overrides(workspace / "params.yaml", overrides)
    assert list(settings(workspace, "orl")) == ["nn", "radpl"]
    assert list(settings(workspace, "orl_faces")) == ["radpl", "dpl"]


@pytest.mark.parametrize(("override", "methods"), [(".dpl.tau=1", ["radpl", "dpl"]), ("=[dpl]", ["dpl"])])
def test_setting_one_default_method_keeps_the_other(workspace, monkeypatch, override, methods):
    with editing(workspace / "params.yaml") as params:
        del params["experiments"]["orl"]["methods"]
    run("git", "commit", "-qam", "defaults", cwd=workspace)
    monkeypatch.setenv("DVC_EXP_BASELINE_REV", git(workspace, "rev-parse", "HEAD"))
    apply_overrides(workspace / "params.yaml", [f"+experiments.orl.methods{override}"])
    restore_dropped_methods(Workspace(workspace, workspace))
    assert list(settings(workspace, "orl")) == methods


@pytest.mark.slow
def test_a_real_sweep_fits_only_the_method_that_it_changes(tiny, env):
    with editing(tiny / "params.yaml") as params:
        del params["experiments"]["mine"]["methods"]
    run("git", "commit", "-qam", "defaults", cwd=tiny)
    radpl("stage", "experiments", cwd=tiny, env=env)
    before = len(families(tiny))
    run(
        "dvc", "exp", "run", "--temp", "-S", "+experiments.mine.methods.radpl.alpha=0.5", "-n", "big", cwd=tiny, env=env
    )
    assert len(families(tiny)) == before + 1
    assert families(tiny)[0][0].data.params["alpha"] == "0.5"
    run("dvc", "exp", "apply", "big", cwd=tiny)
    assert "DPL" in radpl("results", cwd=tiny).stdout.replace("RA-DPL", "")
