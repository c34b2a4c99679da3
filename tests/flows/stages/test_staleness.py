"""Whatever can change a result makes DVC, or the store of finished fits, redo it."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from flows.config.params import editing, read_yaml
from radpl.datasets import data_digest
from radpl.features import STAGES
from tests.flows.support import (
    CHECKOUT,
    evaluate_apart,
    families,
    radpl,
    run,
)
from tests.networks import MATRIX, write_network
from tests.samples import stripes, write_images

EXTRACT = """
import json, sys
from pathlib import Path
from flows.stages.features import extract_features
for name in sys.argv[1:]:
    extract_features(Path("images"), {}, [name], Path(name), accept_features=False)
print(json.dumps([module.__file__ for name, module in sys.modules.items() if name.startswith(("radpl", "flows"))]))
"""


def deps(stage):
    entry = read_yaml(CHECKOUT / "dvc.yaml")["stages"][stage]
    return [CHECKOUT / name for name in entry.get("do", entry)["deps"] if name.partition("/")[0] in ("radpl", "flows")]


def test_each_stage_depends_on_the_code_that_it_runs(tmp_path):
    write_images(tmp_path / "images", *stripes())
    steps = [name for name, cls in STAGES.items() if not cls.uses_labels]
    used = [Path(name) for name in json.loads(run("python", "-c", EXTRACT, *steps, cwd=tmp_path).stdout)]
    missing = {file for file in used if not any(map(file.is_relative_to, deps("features")))}
    assert {file.name for file in missing} == {"__init__.py"}
    assert [dep for dep in deps("features") if not any(file.is_relative_to(dep) for file in used)] == []
    for stage in ("experiments", "report"):
        assert deps(stage) == [CHECKOUT / "flows", CHECKOUT / "radpl"]


@pytest.mark.slow
def test_a_real_edit_to_the_library_refits(home, table, env):
    library = shutil.copytree(CHECKOUT / "radpl", home / "site" / "radpl")
    env["PYTHONPATH"], flags = str(library.parent), ("--method", "nn", "--splits", 1)
    (before,) = evaluate_apart(table, *flags, cwd=home, env=env)
    source = library / "baselines" / "general.py"
    source.write_text(source.read_text().replace("-np.minimum.reduceat", "np.minimum.reduceat"))
    (after,) = evaluate_apart(table, *flags, cwd=home, env=env)
    assert (after["n_fitted"], after["accuracy_mean"] < before["accuracy_mean"]) == (1, True)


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

    assert stages_run() == ["sources", "features@own"]
    first = np.load(tiny / "features" / "own" / "samples.npy")
    run("dvc", "commit", "--force", "sources", cwd=tiny)  # as the next repro does, now that it lists the files
    (tiny / "own.data").write_bytes((-MATRIX).tobytes())
    assert stages_run() == ["sources", "features@own"]
    np.testing.assert_array_equal(np.load(tiny / "features" / "own" / "samples.npy"), -first)


def test_an_edited_pipeline_without_the_stage_sources_still_watches_a_network(tiny, env):
    with editing(tiny / "dvc.yaml") as pipeline:
        del pipeline["stages"]["sources"]
    with editing(tiny / "params.yaml") as params:
        params["features"]["own"] = {"dataset": "mine", "steps": [{"embed": {"model": "own.onnx"}}]}
    write_network(tiny / "own.onnx", save_as_external_data=True, location="own.data")
    radpl("stage", "experiments", cwd=tiny, env=env)
    assert read_yaml(tiny / "dvc.yaml")["stages"]["features"]["do"]["deps"][-2:] == ["own.data", "own.onnx"]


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
    assert (newest.info.run_name, newest.data.tags["dvc.experiment"]) == ("Nearest neighbour, seed=1", "other")
