"""A detector of defects in a workspace: its experiment, its releases and its inbox."""

import json
import os
import shutil
from unittest import mock

import pytest

from flows.config.params import editing
from tests.flows.support import all_runs, predicted, radpl, run_stages, table_of
from tests.samples import parts, write_images, write_mvtec

pytestmark = pytest.mark.slow


@pytest.fixture
def method(tiny_dinov2):
    return {"radpl-anomaly": {"network": str(tiny_dinov2), "n_patches": 24}}


def test_mvtecs_folders_get_an_experiment_a_gate_and_an_inbox(released, tmp_path, method, env):
    from flows.release.inbox import label_inbox

    added = radpl("data", "add", "widget", write_mvtec(tmp_path / "widget", 20, 6), cwd=released, env=env)
    assert "method: radpl-anomaly" in added.stderr
    with editing(released / "params.yaml") as params:
        assert params["experiments"]["widget"] == {
            "features": "widget",
            "given_split": True,
            "methods": {"radpl-anomaly": {}},
        }
        params["experiments"]["widget"]["methods"] = method
        params["models"] = {"widget": {"dataset": "widget", "method": method, "inbox": "inbox"}}
    run_stages(released, env)
    assert json.loads((released / "results/metrics.json").read_text())["widget"]["radpl-anomaly"]["auroc_mean"] == 1
    assert [run.data.metrics["auroc_mean"] for run in all_runs(released) if "auroc_mean" in run.data.metrics] == [1]

    printed = radpl("stage", "models", "widget", cwd=released, env=env).stderr
    assert "20 samples train, and 18 are held out" in printed
    assert "released version 1" in printed
    assert "about 24 patches of each image" in radpl("models", "show", "widget", cwd=released).stdout
    assert all_runs(released)[0].data.metrics["auroc"] == 1

    write_images(released / "inbox", parts(8, 9, has_defect=True), range(8))
    with mock.patch.dict(os.environ, env):
        assert label_inbox("widget", str(released), return_state=True).name == "Drifted"
    assert [row["label"] for row in table_of((released / "answers/widget.csv").read_text())] == ["anomalous"] * 8

    shutil.copytree(released / "inbox", released / "data/widget/train/good/careless")
    for path in released.glob("data/widget/train/good/careless/*/*"):
        path.rename(path.parents[2] / f"careless{path.name}")
    assert "a fall that chance does not" in radpl("stage", "models", "widget", cwd=released, env=env).stderr
    assert predicted("widget@champion", "inbox", cwd=released) == ["anomalous"] * 8


def test_good_images_alone_are_released_with_a_warning(released, tmp_path, method, env):
    write_images(tmp_path, parts(20), ["good"] * 20, "{label}/{index}.png")
    assert "gets no experiment" in radpl("data", "add", "widget", tmp_path / "good", cwd=released, env=env).stderr
    with editing(released / "params.yaml") as params:
        params["models"] = {"widget": {"dataset": "widget", "method": method}}
    printed = radpl("stage", "models", "widget", cwd=released, env=env).stderr
    assert "released version 1" in printed
    assert "no defective image is held out" in printed
