"""`--auto` and the method radpl-auto, from the command line and in a workspace."""

import json
import re
import shutil

import numpy as np
import pytest

from flows.config.params import editing
from radpl import RADPL, AutoRADPL, load_dataset, load_model
from radpl.features.sets import SETS
from radpl.model import Model
from tests.flows.support import (
    environment,
    evaluate,
    families,
    load_run_pyfunc,
    predicted,
    radpl,
    run,
    run_stages,
    store,
)
from tests.networks import write_network
from tests.radpl.estimators.test_signs import Y, centred
from tests.samples import stripes, write_images

LITE = "efficientnet-lite0"


@pytest.fixture
def images(tmp_path):
    return write_images(tmp_path / "images", *stripes())


def test_fit_prints_each_candidate_and_its_model_labels_new_files(images, tmp_path):
    done = radpl("fit", "images", "--auto", "--verbose", "-o", "model.radpl", cwd=tmp_path)
    assert re.findall(r"(?m)^  (\w+) +\d+\.\d%$", done.stdout) == SETS
    assert "Chose " in done.stdout
    assert "Tip" not in done.output
    write_images(tmp_path / "new", *stripes(per_class=1, shape=(44, 36), seed=1), name="{index}.jpg")
    assert predicted(tmp_path / "model.radpl", tmp_path / "new") == ["c0", "c1", "c2"]


@pytest.mark.parametrize(
    ("flags", "method", "n_tips"),
    [
        ("", AutoRADPL, 0),
        ("--robust", AutoRADPL, 0),
        ("--method radpl", RADPL, 0),
        ("--features pixels:8", RADPL, 0),
        ("--atoms 3", RADPL, 1),
        ("--set alpha=0.01", RADPL, 1),
    ],
)
def test_a_fit_on_images_is_auto_unless_a_method_features_or_settings_are_named(
    images, tmp_path, flags, method, n_tips
):
    printed = radpl("fit", "images", "-o", "m", *flags.split(), cwd=tmp_path)
    assert type(Model.of(load_model(tmp_path / "m")).classifier) is method
    assert printed.stderr.count("Tip: --auto") == n_tips


def test_a_bare_fit_on_rows_of_numbers_is_not_auto(table, tmp_path):
    radpl("fit", table, "-o", tmp_path / "m")
    assert type(load_model(tmp_path / "m")) is RADPL


@pytest.mark.parametrize("features", ["illumination", "pixels:8", "candidates:[pixels,gradients]"])
def test_auto_goes_on_from_the_stages_that_are_named(images, tmp_path, features):
    radpl("fit", images, "--auto", "--features", features, "-o", tmp_path / "model.radpl")
    assert predicted(tmp_path / "model.radpl", images) == load_dataset(images).target.tolist()


def test_auto_and_another_method_cannot_both_be_fitted(images, tmp_path):
    assert (
        "cannot go with --method dpl"
        in radpl("fit", images, "--auto", "--method", "dpl", "-o", tmp_path / "model.radpl", status=1).stderr
    )


def test_an_own_network_is_named_on_the_command_line_and_missed_in_one_line(images, tmp_path):
    network = write_network(tmp_path / "own.onnx")
    features = f"embed:{network}:mean=[0.485,0.456,0.406]:scale=[0.229,0.224,0.225]"
    radpl("fit", images, "--method", "radpl-kernel", "--features", features, "-o", tmp_path / "model.radpl")
    assert load_model(tmp_path / "model.radpl")[0].mean == [0.485, 0.456, 0.406]
    network.unlink()
    (line,) = radpl("predict", "model.radpl", "images", cwd=tmp_path, status=1).stderr.splitlines()
    assert "own.onnx' that the model was fitted with is missing" in line


@pytest.mark.slow
def test_the_commands_warn_once_of_classes_that_differ_by_sign(home, env):
    """In new processes, as pytest takes this one's warnings."""
    np.savez(home / "set.npz", X=centred(), y=Y)
    fitted = run("radpl", "fit", "set.npz", "-o", "m", cwd=home)
    evaluated = run("radpl", "evaluate", "set.npz", "--auto", "--method", "dpl", "--splits", 3, cwd=home, env=env)
    for done in (fitted, evaluated):
        assert done.output.count("cannot tell a sample from its negative") == 1
        assert "SignWarning" not in done.output
    assert re.search(r"RA-DPL \(auto\) +100\.00", evaluated.stdout)


def test_evaluate_gives_auto_the_images_and_logs_a_model_that_takes_them(images, home, env):
    flags = ("--auto", "--method", "nn", "--splits", 2, "--corrupt", "noise:0.01:test")
    auto, plain = evaluate("images", *flags, cwd=home, env=env)
    assert list(auto["candidates"]) == SETS
    assert len(auto["chosen"]) == 2
    assert "pixels(size=32)" in plain["protocol"]
    assert "chosen" not in plain
    model, faces = load_run_pyfunc(home, auto["run_id"]), load_dataset(images)
    assert type(model.get_raw_model()) is AutoRADPL
    np.testing.assert_array_equal(model.predict(faces.data), faces.target)
    requirements = [path.read_text() for path in (home / "mlruns").rglob("requirements.txt")]
    assert sorted("onnxruntime==" in text for text in requirements) == [False, True]


def test_after_lda_the_kernel_is_chosen_by_folds_and_no_leave_one_out_figure_is_shown(table, home, env):
    (result,) = evaluate(table, "--method", "radpl-kernel", "--features", "lda", "--splits", 4, cwd=home, env=env)
    assert "candidates" not in result
    assert all("chosen.gamma" in child.data.params for child in families(home)[0][1])


@pytest.fixture(scope="module")
def added(pristine_workspace, tmp_path_factory, prefect_api):
    """A workspace with only what `radpl data add` switches on, after its stages."""
    folder = shutil.copytree(pristine_workspace, tmp_path_factory.mktemp("added") / "workspace")
    radpl("data", "add", "mine", write_images(folder.parent / "images", *stripes()), "--network", LITE, cwd=folder)
    with editing(folder / "params.yaml") as params:
        for section in ("features", "experiments"):
            params[section] = {name: entry for name, entry in params[section].items() if name.startswith("mine")}
        params["experiments"]["mine"]["splits"], params["studies"] = 2, {}
        params["experiments"]["mine"]["methods"] = {"radpl-auto": {"network": LITE}, "radpl": {}, "dpl": {}}
    return folder, run_stages(folder, environment(**prefect_api))


@pytest.mark.xdist_group("added")
def test_an_added_set_has_its_candidates_cached_and_each_choice_logged(added, tmp_path):
    folder, done = added
    assert "computing the features" not in done.output
    ((parent, children),) = (found for found in families(folder) if found[0].data.params["method"] == "radpl-auto")
    assert parent.data.params["fitted_on_whole_set"] == "nothing"
    for child in children:
        model = load_model(store(folder).download_artifacts(child.info.run_id, "model.radpl", tmp_path))
        assert isinstance(model, AutoRADPL)
        assert child.data.params["chosen.features"] == model.best_params_["features"]
        assert {name: child.data.metrics[f"loo_accuracy.{name}"] for name in SETS} == model.candidate_accuracies()
    assert "Chosen in each split: " in (folder / "report" / "index.html").read_text()
    assert (folder / "report" / "figures" / "mine" / "mine.radpl-auto" / "confusion.png").exists()


@pytest.mark.xdist_group("added")
def test_without_the_stage_the_same_candidates_are_computed_on_the_spot(added, env, tmp_path):
    folder = shutil.copytree(added[0], tmp_path / "workspace")
    with editing(folder / "params.yaml") as params:
        del params["features"]["mine_candidates"]
    output = radpl("stage", "experiments", cwd=folder, env=env).output
    assert "steps: [candidates: {network: efficientnet-lite0}]}` under `features`" in output
    assert "fits to run" not in output


@pytest.mark.xdist_group("added")
def test_an_experiment_never_falls_back(added, env, tmp_path):
    folder = shutil.copytree(added[0], tmp_path / "workspace")
    with editing(folder / "params.yaml") as params:
        del params["features"]["mine_candidates"]
        params["experiments"]["mine"]["methods"] = ["radpl-auto"]
    assert "name the network efficientnet-lite0" in radpl("stage", "experiments", cwd=folder, env=env, status=1).output


@pytest.mark.xdist_group("added")
def test_features_from_the_old_default_network_are_not_taken_for_the_new_one(added, env, tmp_path):
    folder = shutil.copytree(added[0], tmp_path / "workspace")
    with editing(folder / "params.yaml") as params:
        params["features"]["mine_candidates"]["steps"] = ["candidates"]
        params["experiments"]["mine"]["methods"] = ["radpl-auto"]
    index = folder / "features" / "mine_candidates" / "features.json"
    stored = json.loads(index.read_text())
    stored["provenance"]["steps"] = ["candidates"]
    index.unlink()  # DVC may have made it read-only
    index.write_text(json.dumps(stored))
    output = radpl("stage", "experiments", cwd=folder, env=env).output
    assert "features/mine_candidates was made with efficientnet-lite0" in output
