"""Feature stages that are named by import path."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from flows.config.params import editing
from flows.config.yaml_files import read_yaml
from radpl import RadplError
from radpl.features.chains import describe, make_chain, make_stage, piped
from tests.flows.support import evaluate, families, radpl, run_stages, store
from tests.samples import stripes, write_images

IMAGES, LABELS = stripes()


def chain(*steps):
    return make_chain(list(steps), from_images=True, to_rows=True, colour=False)


def test_an_own_transformer_gets_images_and_scikit_learns_get_rows():
    own = chain({"own_stages.Profiles": {"length": 2}}, "sklearn.preprocessing.StandardScaler")
    assert describe(own) == "own_stages.Profiles(length=2) → sklearn.preprocessing.StandardScaler"
    expected = np.hstack([IMAGES[:, 0, :2], IMAGES[:, :2, 0]])
    expected = (expected - expected.mean(axis=0)) / expected.std(axis=0)
    np.testing.assert_allclose(piped(*own).fit_transform(IMAGES, LABELS), expected, atol=1e-4)
    assert describe(chain("sklearn.decomposition.PCA")) == "pixels → sklearn.decomposition.PCA"
    assert describe(chain("radpl.features.Pixels")) == "pixels(size=32)"


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (["absent.Stage"], "cannot import the feature stage 'absent.Stage'"),
        (["pathlib.Path"], "not a scikit-learn transformer"),
        ([{"own_stages.Profiles": {"lenght": 2}}], "did you mean 'length'"),
        (["pixels", "own_stages.Profiles"], r"the stage own_stages.Profiles failed on rows .*\(IndexError"),
        (["sklearn.feature_selection.SelectKBest"], "without labels; if it needs them, put it in per_split"),
    ],
)
def test_a_bad_stage_is_named(steps, message):
    with pytest.raises(RadplError, match=message):
        piped(*chain(*steps)).fit_transform(IMAGES, LABELS)


def test_one_that_needs_labels_is_fitted_inside_each_split_and_no_model_is_kept(home, env):
    write_images(home / "images", IMAGES, LABELS)
    features = ("--features", "own_stages.Profiles:20,sklearn.feature_selection.SelectKBest:k=9")
    assert make_stage("sklearn.discriminant_analysis.LinearDiscriminantAnalysis").uses_labels
    (result,) = evaluate("images", *features, "--per-split", "--splits", 1, cwd=home, env=env)
    assert "split: own_stages.Profiles(length=20) → sklearn.feature_selection.SelectKBest(k=9)" in result["protocol"]
    assert result["accuracy_mean"] == 1
    assert "radpl.model_id" not in families(home)[0][0].data.tags
    assert "cannot be saved without pickle" in radpl("fit", "images", *features, "-o", "m", cwd=home, status=1).stderr


def test_in_a_workspace_its_code_is_watched_and_a_corruption_still_goes_through_it(tiny, env, monkeypatch):
    module = Path(shutil.copy(Path(__file__).parents[1] / "plugins" / "own_stages.py", tiny / "workspace_stages.py"))
    monkeypatch.syspath_prepend(tiny)
    corruption = {"kind": "noise", "level": 0.1}
    with editing(tiny / "params.yaml") as params:
        params["features"]["own"] = {"dataset": "mine", "steps": ["workspace_stages.Profiles"]}
        params["experiments"] = {"own": {"features": "own", "splits": 1, "corruption": corruption, "methods": ["nn"]}}
    run_stages(tiny, env)
    parent = families(tiny)[0][0]
    assert parent.info.status == "FINISHED"
    assert parent.data.params["features"] == "workspace_stages.Profiles"
    assert store(tiny).search_logged_models([parent.info.experiment_id]) == []
    assert read_yaml(tiny / "dvc.yaml")["stages"]["sources"]["deps"] == ["workspace_stages.py"]

    radpl("stage", "sources", cwd=tiny)
    before = {path.name: path.read_text() for path in (tiny / "radpl.sources").glob("[!.]*")}
    module.write_text(module.read_text() + "# edited\n")
    radpl("stage", "sources", cwd=tiny)
    assert [name for name, text in before.items() if (tiny / "radpl.sources" / name).read_text() != text] == ["own"]
