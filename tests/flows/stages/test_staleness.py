"""Whatever can change a result makes DVC, or the store of finished fits, redo it."""

import re
import shutil

import numpy as np
import pytest

from flows.config.params import editing
from flows.config.yaml_files import read_yaml
from radpl.datasets import data_digest
from tests.flows.support import (
    CHECKOUT,
    evaluate_apart,
    families,
    radpl,
    run,
)
from tests.networks import MATRIX, write_network
from tests.samples import stripes, write_images


@pytest.mark.parametrize("stage", ["features", "experiments"])
def test_a_stage_of_the_checkout_depends_on_all_the_source(stage):
    entry = read_yaml(CHECKOUT / "dvc.yaml")["stages"][stage]
    assert {"flows", "radpl"} <= set(entry.get("do", entry)["deps"])


@pytest.mark.slow
def test_a_real_edit_to_the_library_refits(home, table, env):
    library = shutil.copytree(CHECKOUT / "radpl", home / "site" / "radpl")
    env["PYTHONPATH"], flags = str(library.parent), ("--method", "nn", "--splits", 1)
    (before,) = evaluate_apart(table, *flags, cwd=home, env=env)
    source = library / "baselines" / "general.py"
    source.write_text(source.read_text().replace("-np.minimum.reduceat", "np.minimum.reduceat"))
    (after,) = evaluate_apart(table, *flags, cwd=home, env=env)
    assert after["n_fitted"] == 1
    assert after["accuracy_mean"] < before["accuracy_mean"]


@pytest.mark.slow
def test_an_edit_to_what_a_plug_in_imports_refits_under_a_bare_repro(tiny, env, monkeypatch):
    monkeypatch.syspath_prepend(tiny)
    (tiny / "helpers").mkdir()
    (tiny / "helpers" / "__init__.py").write_text("from .answers import answer\n")
    (tiny / "helpers" / "answers.py").write_text("answer = 'c0'\n")
    (tiny / "plug.py").write_text(
        "from sklearn.dummy import DummyClassifier\n"
        "class Constant(DummyClassifier):\n"
        "    def predict(self, X):\n"
        "        import helpers, numpy\n"
        "        return numpy.array([helpers.answer] * len(X))\n"
    )
    with editing(tiny / "params.yaml") as params:
        params["experiments"]["mine"]["methods"] = ["plug.Constant"]
    for answer, accuracy in (("c0", 1 / 8), ("no class", 0)):
        (tiny / "helpers" / "answers.py").write_text(f"answer = '{answer}'\n")
        run("dvc", "repro", "--single-item", "experiments", cwd=tiny, env=env)
        assert families(tiny)[0][0].data.metrics["accuracy_mean"] == accuracy


@pytest.mark.slow
def test_an_own_network_and_its_outside_weights_make_only_their_own_stage_stale(tiny, env):
    with editing(tiny / "params.yaml") as params:
        params["features"]["own"] = {"dataset": "mine", "steps": [{"embed": {"model": "own.onnx"}}]}
    write_network(tiny / "own.onnx", save_as_external_data=True, location="own.data")

    def stages_run():
        return re.findall(r"Running stage '(.*)'", run("dvc", "repro", "features", cwd=tiny, env=env).output)

    assert stages_run() == ["features@own"]
    first = np.load(tiny / "features" / "own" / "samples.npy")
    assert "sources" in stages_run()  # which the first run has added to dvc.yaml
    (tiny / "own.data").write_bytes((-MATRIX).tobytes())
    assert stages_run() == ["sources", "features@own"]
    np.testing.assert_array_equal(np.load(tiny / "features" / "own" / "samples.npy"), -first)


def test_the_first_own_network_adds_the_stage_sources(tiny):
    assert "sources" not in read_yaml(tiny / "dvc.yaml")["stages"]
    with editing(tiny / "params.yaml") as params:
        params["features"]["own"] = {"dataset": "mine", "steps": [{"embed": {"model": "own.onnx"}}]}
    write_network(tiny / "own.onnx", save_as_external_data=True, location="own.data")
    radpl("stage", "features", "own", cwd=tiny)
    stages = read_yaml(tiny / "dvc.yaml")["stages"]
    assert stages["sources"]["deps"] == ["own.data", "own.onnx"]
    assert "radpl.sources/${key}" in stages["features"]["do"]["deps"]


def test_a_setting_called_size_is_not_lost_in_dvcs_run_cache(tiny, env):
    with editing(tiny / "params.yaml") as params:
        params["features"]["mine"]["steps"] = [{"pixels": {"size": 2}}]
    assert "made with other steps" in radpl("stage", "experiments", cwd=tiny, env=env, status=1).stderr
    run("dvc", "repro", "features@mine", cwd=tiny)
    assert np.load(tiny / "features" / "mine" / "samples.npy").shape == (48, 4)


def test_a_data_sets_digest_follows_links_and_passes_over_litter(tmp_path):
    folder, elsewhere = (write_images(tmp_path / name, *stripes()) for name in ("set", "elsewhere"))
    (folder / "linked").symlink_to(elsewhere / "c0")
    before = data_digest(folder)
    (folder / ".DS_Store").write_text("litter")
    assert data_digest(folder) == before
    (elsewhere / "c0" / "0.png").unlink()
    assert data_digest(folder) != before


@pytest.mark.slow
def test_the_page_follows_the_experiment_that_is_applied(tiny, env):
    page = tiny / "report" / "index.html"
    before = page.read_bytes()
    run("dvc", "exp", "run", "--temp", "--name", "other", "-S", "seed=1", cwd=tiny, env=env)
    assert page.read_bytes() == before
    run("dvc", "exp", "apply", "other", cwd=tiny)
    accuracy = (tiny / "report" / "tables" / "mine.csv").read_text().splitlines()[1].split(",")[1]
    assert accuracy in page.read_text()
    assert accuracy not in before.decode()
    newest = families(tiny)[0][0]
    assert newest.info.run_name == "Nearest neighbour, seed=1"
    assert newest.data.tags["dvc.experiment"] == "other"


@pytest.mark.slow
def test_dvc_is_up_to_date_after_the_first_run_with_new_modules(tiny, env, monkeypatch):
    monkeypatch.syspath_prepend(tiny)
    (tiny / "guess.py").write_text("from sklearn.dummy import DummyClassifier\nclass Guess(DummyClassifier): ...\n")
    (tiny / "unit.py").write_text("from sklearn.preprocessing import Normalizer\nclass Unit(Normalizer): ...\n")
    with editing(tiny / "params.yaml") as params:
        params["experiments"]["mine"]["methods"] = ["guess.Guess"]
        params["features"]["mine"]["steps"].append("unit.Unit")
    run("dvc", "repro", cwd=tiny, env=env)
    assert "up to date" in run("dvc", "status", cwd=tiny).stdout
    with (tiny / "guess.py").open("a") as module:
        module.write("# edited\n")
    assert "guess.py" in run("dvc", "status", cwd=tiny).stdout
