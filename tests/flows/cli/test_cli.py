import os
import tomllib
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.io

from flows.config.params import editing
from radpl import load_model
from tests.flows.support import BIN, CHECKOUT, environment, evaluate, predicted, radpl, run, table_of
from tests.samples import stripes, subspaces, write_images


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
    ("features", "run_predict"),
    [
        ("pixels:16x12", radpl),
        ("illumination,random-faces:60", partial(run, "radpl")),  # a new process has to draw the same matrix
        ("pyramid:12:levels=2,pca", radpl),
        ("conv,whiten", radpl),
        ("pixels:8:colour=true,lda", radpl),
    ],
)
def test_fit_then_predict(tmp_path, features, run_predict):
    write_images(tmp_path / "train", *stripes(), name="={label}/{index}.png")
    write_images(tmp_path / "new", *stripes(per_class=1, seed=1), name="{index}.JPG")
    radpl("fit", tmp_path / "train", "-o", tmp_path / "model.radpl", "--features", features)
    output = run_predict("predict", "model.radpl", "new", "new/1.JPG", cwd=tmp_path).stdout
    assert output.splitlines() == ["sample,label", *(f"new/{index}.JPG,'={index}" for index in (0, 1, 2, 1))]


def test_a_model_of_matlab_pixels_labels_image_files_and_a_single_row(tmp_path):
    images, y = stripes()
    rows = images.mT.reshape(len(images), -1)
    scipy.io.savemat(tmp_path / "set.mat", {"fea": rows, "gnd": y})
    scipy.io.savemat(tmp_path / "one.mat", {"query": rows[-1:]})
    radpl("fit", tmp_path / "set.mat", "-o", tmp_path / "model.radpl", "--image-shape", "40x36")
    write_images(tmp_path / "images", images, y)
    assert predicted("model.radpl", "images", "one.mat", cwd=tmp_path) == [*map(str, y), "2"]


def test_fit_lists_a_mislabelled_sample_first_and_robust_mends_it(tmp_path):
    X, y = subspaces((20,) * 4)
    wrong = np.where(np.arange(80) == 6, (y + 1) % 4, y)
    np.savez(tmp_path / "set.npz", X=X, y=wrong)
    command = ("fit", tmp_path / "set.npz", "-o", tmp_path / "model.radpl", "--suspects", 1)
    assert f"sample 7  ({wrong[6]}; looks like {y[6]})" in radpl(*command).stdout
    assert f"trained as {y[6]}" in radpl(*command, "--robust", "--set", "alpha=1e-2").stdout
    assert load_model(tmp_path / "model.radpl").alpha == 0.01
    np.savetxt(tmp_path / "narrow.csv", X[:, :5], delimiter=",")
    assert (
        "have 5 values, but the model takes rows of 30"
        in radpl("predict", tmp_path / "model.radpl", tmp_path / "narrow.csv", status=1).stderr
    )


def test_a_tables_columns_are_matched_by_heading(tmp_path):
    X, y = subspaces(n_features=8)
    frame = pd.DataFrame(X, columns=list("abcdefgh")).assign(label=y)
    frame.to_csv(tmp_path / "set.csv")
    frame.iloc[:, ::-1].to_csv(tmp_path / "reversed.csv", sep=";", decimal=",", index=False)
    frame.rename(columns={"c": "x"}).to_csv(tmp_path / "renamed.csv")
    radpl("fit", tmp_path / "set.csv", "-o", tmp_path / "model.radpl")
    assert predicted(tmp_path / "model.radpl", tmp_path / "reversed.csv") == list(map(str, y))
    assert "a column 'c'" in radpl("predict", tmp_path / "model.radpl", tmp_path / "renamed.csv", status=1).stderr


@pytest.mark.parametrize("features", ["none", "pca:2"])
def test_colour_reaches_a_stage_that_takes_rows(tmp_path, features):
    alike_in_grey = [np.full((4, 4, 3), colour, np.uint8) for colour in ((196, 0, 0), (0, 100, 0))]
    write_images(tmp_path / "set", alike_in_grey * 2, [0, 1] * 2)
    radpl("fit", tmp_path / "set", "-o", tmp_path / "m", "--colour", "--features", features, "--method", "nn")
    assert predicted(tmp_path / "m", tmp_path / "set") == ["c0", "c0", "c1", "c1"]


def test_evaluate_gives_each_method_the_same_splits_without_git(home, env):
    write_images(home / "images", *stripes(12, 8, shape=(3, 3)))
    flags = ("--features", "pixels:3,pca:6", "--per-split", "--train-per-class", 3, "--splits", 3)
    methods = ("--method", "nn", "--method", "sklearn.neighbors.KNeighborsClassifier", "--set", "n_neighbors=1")
    ours, theirs = evaluate("images", *flags, *methods, cwd=home, env=env | {"PATH": str(BIN)})
    assert (ours["method"], ours["fitted_on_whole_set"]) == ("nn", [])
    assert ours["accuracies"] == theirs["accuracies"]
    assert ours["accuracy_std"] == pytest.approx(np.std(ours["accuracies"], ddof=1))
    assert ours["accuracy_std"] > 0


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


def test_a_sets_own_split_is_held_out_on_request_and_never_trained_on_in_silence(home, env):
    write_images(home / "set" / "training", *stripes())
    images, y = stripes(per_class=2, seed=1)
    write_images(home / "set" / "eval", images, np.roll(y, 1))  # half of the labels are wrong
    command = ["fit", str(home / "set"), "-o", str(home / "m"), "--features", "pyramid:n_words=12,levels=2"]
    assert "trains on the 6 test and validation samples" in radpl(*command).stderr
    assert "own 6 held-out samples: 50.0%" in radpl(*command, "--given-split").stdout
    assert (load_model(home / "m")[0].levels, load_model(home / "m")[-1].class_sizes_.sum()) == (2, 18)
    (result,) = evaluate("set", "--given-split", cwd=home, env=env)
    assert result["accuracies"] == [0.5]


def test_predict_names_every_file_that_it_skips(tmp_path):
    radpl("fit", write_images(tmp_path / "set", *stripes()), "-o", tmp_path / "m")
    (tmp_path / "set/c0/0.png").write_bytes(b"")
    (tmp_path / "set/film.mov").write_bytes(b"\1")
    done = radpl("predict", "m", "set", "--skip-bad", cwd=tmp_path)
    assert len(table_of(done.stdout)) == 17
    assert "skipped c0/0.png (damaged images)" in done.stderr and "skipped film.mov (non-images)" in done.stderr
