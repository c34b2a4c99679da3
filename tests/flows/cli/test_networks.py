"""`--network`, and a user's own network, in the commands and in a workspace."""

import shutil

import pytest

from flows.config.params import editing, load_params
from radpl import load_dataset, load_model
from tests.flows.support import evaluate, families, load_pyfunc, predicted, radpl, run_stages
from tests.networks import write_network
from tests.samples import stripes, write_images


@pytest.fixture
def images(tmp_path):
    return write_images(tmp_path / "images", *stripes(per_class=4))


def test_with_no_hub_auto_warns_once_naming_both_networks(images, tmp_path):
    done = radpl("fit", images, "--auto", "-o", tmp_path / "m")
    (warning,) = (line for line in done.stderr.splitlines() if line.startswith("warning"))
    assert "using efficientnet-lite0" in warning
    assert "dinov2-small is not on this machine" in warning
    assert load_model(tmp_path / "m").network_ == "efficientnet-lite0"


def test_with_no_hub_fit_also_falls_back_for_a_stage(images, tmp_path):
    done = radpl("fit", images, "--features", "embed", "--method", "nn", "-o", tmp_path / "m")
    assert "using efficientnet-lite0" in done.stderr
    assert load_model(tmp_path / "m").network == "efficientnet-lite0"


def test_evaluate_runs_no_network_for_candidates_that_need_none(images, home, env):
    (result,) = evaluate("images", "--auto", "--set", "candidates=pixels", "--splits", 1, cwd=home, env=env)
    assert list(result["candidates"]) == ["pixels"]


def test_a_network_alone_means_auto_and_goes_to_a_stage_that_names_none(images, tiny_dinov2, tmp_path):
    radpl("fit", images, "--network", tiny_dinov2, "-o", tmp_path / "m")
    assert load_model(tmp_path / "m").network_ == "tiny"
    radpl("fit", images, "--network", tiny_dinov2, "--features", "embed", "-o", tmp_path / "m")
    assert load_model(tmp_path / "m").network == "tiny"
    assert load_model(tmp_path / "m")[-1].n_features_in_ == 32


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--network dinov2-smol", "did you mean 'dinov2-small'"),
        ("--network dinov2-base", "dinov2-base is not on this machine"),
        ("--network dinov2-base --method dpl", "nothing here runs a network"),
        ("--network dinov2-base --auto --features pixels", "nothing here runs a network"),
        ("--network dinov2-base --features embed:dinov2-small", "the stage embed names dinov2-small"),
        ("--network dinov2-base --set network=dinov2-small", "radpl-auto is set to dinov2-small"),
    ],
)
def test_a_network_that_cannot_be_used_is_refused(images, tmp_path, flags, message):
    assert message in radpl("fit", images, *flags.split(), "-o", tmp_path / "m", status=1).stderr
    assert not (tmp_path / "m").exists()


def test_a_registered_model_takes_its_own_network_along(images, home):
    (home / "nets").mkdir()
    write_network(home / "nets" / "own.onnx", save_as_external_data=True, location="own.data")
    flags = ("--features", "embed:nets/own.onnx", "--method", "radpl-kernel", "--register", "mine@best")
    radpl("fit", "images", *flags, cwd=home)
    shutil.rmtree(home / "nets")
    dataset = load_dataset(images)
    assert predicted("mine@best", "images", cwd=home) == dataset.target.tolist()
    assert load_pyfunc(home, "mine").predict(dataset.data).tolist() == dataset.target.tolist()


def test_evaluate_says_whether_auto_chose_its_features(images, tiny_dinov2, home, env):
    shutil.copytree(tiny_dinov2, home / "nets" / "tiny")
    flags = ("--auto", "--splits", 1)
    (given,) = evaluate("images", *flags, "--features", "pixels:8", cwd=home, env=env)
    (own,) = evaluate("images", *flags, "--network", "nets/tiny", cwd=home, env=env)
    assert "It ran on the given features" in given["protocol"]
    assert "candidates(network=nets/tiny). It chose its own features" in own["protocol"]


def test_a_registered_model_takes_a_networks_folder_along(images, tiny_dinov2, home):
    shutil.copytree(tiny_dinov2, home / "nets" / "tiny")
    radpl("fit", "images", "--network", "nets/tiny", "--register", "mine@best", cwd=home)
    shutil.rmtree(home / "nets")
    assert len(predicted("models:/mine@best", "images", cwd=home)) == 12


def test_data_add_records_the_network_and_a_method_may_name_another(images, tiny_dinov2, workspace, env):
    shutil.copytree(tiny_dinov2, workspace / "tiny")
    radpl("data", "add", "mine", images, "--network", workspace / "tiny", cwd=workspace)
    steps = load_params(workspace / "params.yaml")[0].features["mine_candidates"].steps
    assert steps == [{"candidates": {"network": "./tiny"}}]
    methods = {"radpl-auto": {}, "other": {"method": "radpl-auto", "network": "efficientnet-lite0"}}
    with editing(workspace / "params.yaml") as params:
        params["features"] = {name: params["features"][name] for name in ("mine", "mine_candidates")}
        params["experiments"], params["studies"] = {"mine": {"features": "mine", "splits": 1, "methods": methods}}, {}
    assert "It chose its own features from the images" in run_stages(workspace, env).stderr
    used = {parent.data.tags["radpl.method"]: parent.data.params["features"] for parent, _ in families(workspace)}
    assert used == {"radpl-auto": "candidates(network=./tiny)", "other": "candidates(network=efficientnet-lite0)"}
    assert {parent.data.params["network"] for parent, _ in families(workspace)} == {"tiny", "efficientnet-lite0"}
    assert "tiny/model.safetensors" in (workspace / "dvc.yaml").read_text()
