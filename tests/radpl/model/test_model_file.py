import io
import json
import lzma
import pickle
import warnings
import zipfile
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from radpl import RADPL, AutoRADPL, KernelRADPL, RadplError, load_model, save_model
from radpl.answers import answers
from radpl.features import Pixels
from radpl.model import Model
from radpl.storage import upgrades
from tests.samples import stripes, subspaces, textures

STORED = Path(__file__).parents[2] / "stored"
FITTED = [
    "classes_",
    "class_sizes_",
    "n_features_in_",
    "synthesis_",
    "analysis_",
    "atom_classes_",
    "codes_",
    "objective_",
    "objective_terms_",
    "n_iter_",
    "training_classes_",
    "sample_weights_",
    "class_offsets_",
    "calibration_",
]
SCORES = {
    name: scores
    for file in sorted(STORED.glob("*scores.json"))
    for name, scores in json.loads(file.read_text()).items()
}


@pytest.fixture
def path(tmp_path):
    save_model(make_pipeline(Pixels(8), RADPL(2)).fit(*stripes()), tmp_path / "model.radpl")
    return tmp_path / "model.radpl"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def test_everything_fitted_comes_back_and_saves_to_the_same_bytes(tmp_path):
    model = RADPL(3).fit(*subspaces())
    save_model(model, tmp_path / "first.radpl")
    loaded = load_model(tmp_path / "first.radpl")
    for name in [*FITTED, "weights_"]:
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    save_model(loaded, tmp_path / "second.radpl")
    assert (tmp_path / "first.radpl").read_bytes() == (tmp_path / "second.radpl").read_bytes()


@pytest.mark.parametrize("name", SCORES)
def test_files_of_earlier_formats_still_give_their_scores(name):
    """Each file was written by the release that brought its classes. Never write them again."""
    scores = load_model(STORED / f"{name}.radpl").decision_function(stripes(per_class=1, seed=1)[0])
    np.testing.assert_allclose(scores, SCORES[name], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("name", "stored"), json.loads((STORED / "answers.json").read_text()).items())
def test_files_with_a_calibration_still_give_their_predictions(name, stored):
    found = answers(load_model(STORED / f"{name}.radpl"), stripes(per_class=1, seed=1)[0])
    np.testing.assert_allclose(found.to_numpy(float).T, list(stored.values()), atol=1e-3)


@pytest.mark.parametrize("name", ["format-3-auto", "format-3-radpl", "scored-kernel"])
def test_earlier_models_say_which_samples_reconstruct_an_image_and_ask_for_a_new_fit_for_sets(name):
    model, (images, labels) = Model.of(load_model(STORED / f"{name}.radpl")), stripes(per_class=1, seed=1)
    indices, _ = model.classifier.rebuilding_samples(model.inputs(images), 1)
    np.testing.assert_array_equal(model.classifier.training_classes_[indices[:, 0]], labels)
    with pytest.raises(RadplError, match="new fit"):
        model.predict_set(images)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_from_the_first_release_still_label():
    images, labels = stripes(per_class=1, seed=1)
    models = pickle.loads((STORED / "estimators.pickle").read_bytes())
    assert [type(model[-1]).__name__ for model in models] == ["RADPL", "RADPLCV", "DPL", "SRC"]
    for model in models:
        np.testing.assert_array_equal(model.predict(images), labels)


@pytest.fixture(scope="module")
def second_release():
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        return pickle.loads(lzma.decompress((STORED / "second-release.pickle.xz").read_bytes()))


@pytest.mark.parametrize(("name", "stored"), json.loads((STORED / "second-release.json").read_text()).items())
@pytest.mark.parametrize("route", ["as loaded", "pickled again", "through a file"])
def test_pickles_from_the_second_release_give_their_predictions(second_release, name, stored, route, tmp_path):
    known, unknown = stripes(per_class=1, seed=1)[0], stripes(6, 1, seed=1)[0][1]
    images = np.stack([*known, unknown, 0 * unknown])
    if "16 bits" in name:
        images = images.astype(np.uint16) * 16
    model = second_release[name]
    if route == "pickled again":
        model = pickle.loads(pickle.dumps(model))
    if route == "through a file":
        save_model(model, tmp_path / "model.radpl")
        model = load_model(tmp_path / "model.radpl")
    np.testing.assert_allclose(model.decision_function(images), stored["scores"], rtol=1e-3, atol=1e-3)
    if "answers" in stored:
        # Every class reconstructs the blank image about as well, so its ranking rests on rounding.
        found, expected = answers(model, images).to_numpy(float), np.array(stored["answers"])
        np.testing.assert_allclose(found[:-1], expected[:-1], atol=1e-3)
        assert found[-1, -1] == expected[-1, -1]
    if "summary" in stored:
        classifier = model[-1] if isinstance(model, Pipeline) else model
        assert classifier.summary() == stored["summary"]


def test_pickled_data_from_the_second_release_still_holds_its_images():
    stored = pickle.loads((STORED / "second-release-data.pickle").read_bytes())
    images, labels = stripes(per_class=2, shape=(12, 10))
    np.testing.assert_allclose(list(stored["files"].images), images[1:], atol=0.01)
    np.testing.assert_array_equal(stored["array"].images[[0, 5]], images[[0, 5]])
    from_rows, from_images = (AutoRADPL(candidates=["colours"]).fit(X, labels) for X in (stored["marked"], images))
    np.testing.assert_allclose(from_rows.residuals(images), from_images.residuals(stored["array"].images), atol=1e-6)


@pytest.mark.parametrize("class_path", sorted({name for steps in upgrades.STEPS.values() for name in steps}))
def test_every_upgrade_names_a_class_that_exists(class_path):
    assert isinstance(resolve_name(class_path), type)


def test_an_upgrade_for_a_class_that_was_renamed_is_not_skipped(monkeypatch):
    monkeypatch.setitem(upgrades.STEPS_FROM_1, "radpl.estimators.scored:Renamed", dict.clear)
    with pytest.raises(RadplError, match="Renamed"):
        load_model(STORED / "scored-radpl.radpl")


@pytest.mark.parametrize("name", ["embed", "format-2-embed", "format-2-candidates"])
def test_an_old_stage_that_named_no_network_keeps_efficientnet_in_a_new_fit(name):
    stage = clone(load_model(STORED / f"{name}.radpl")[0])
    assert stage.fit(stripes(per_class=1)[0]).pretrained_.name == "efficientnet-lite0"


def test_a_file_cut_anywhere_is_refused(path):
    content = path.read_bytes()
    for length in range(0, len(content), len(content) // 25):
        path.write_bytes(content[:length])
        with pytest.raises(RadplError, match=r"model\.radpl: .*(truncated|not a radpl model)"):
            load_model(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 8', b'"version": 9', "version 9, from a newer radpl"),
        (b'"radpl-model"', b'"other"', "not a radpl model"),
        (b'"RADPL"', b'"Popen"', "kind of Popen that this radpl does not have"),
        (b'"analysis"', b'"gone"', "damaged"),
        (b'"pair_"', b'"gone_"', "damaged"),
        (b'"LinearPair"', b'"Popen"', "damaged"),
    ],
)
def test_a_newer_foreign_or_altered_index_is_refused(path, old, new, message):
    rewrite(path, "model.json", lambda index: index.replace(old, new))
    with pytest.raises(RadplError, match=message):
        load_model(path)


def test_pickles_are_never_loaded(path):
    np.save(stream := io.BytesIO(), np.array([{}], dtype=object))
    rewrite(path, "0.npy", lambda _: stream.getvalue())
    with pytest.raises(RadplError, match="pickled objects"):
        load_model(path)
    path.write_bytes(pickle.dumps(RADPL()))
    with pytest.raises(RadplError, match="pickles are never loaded"):
        load_model(path)


def test_a_failed_save_leaves_the_earlier_file(path):
    content = path.read_bytes()
    for model, message in [
        (RADPL(), "not fitted"),
        (make_pipeline(StandardScaler(), RADPL()).fit(*subspaces()), "StandardScaler"),
    ]:
        with pytest.raises(RadplError, match=message):
            save_model(model, path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [content]


@pytest.mark.parametrize(
    "weights", [dict(zip(np.arange(2), np.array([1.0, 3]), strict=True)), {True: 3, False: 1, 5: 2}]
)
def test_class_weights_take_scikit_learns_keys_and_are_stored_as_they_are(tmp_path, weights):
    X, y = subspaces((12, 12))
    model = KernelRADPL(class_weight=weights).fit(X, y > 0)
    assert model.class_offsets_[0] > model.class_offsets_[1]
    save_model(model, tmp_path / "m")
    assert load_model(tmp_path / "m").class_weight == weights


@pytest.mark.parametrize(("name", "scores"), json.loads((STORED / "third-release.json").read_text()).items())
def test_pickles_from_the_third_release_give_their_scores(name, scores):
    model = pickle.loads(lzma.decompress((STORED / "third-release.pickle.xz").read_bytes()))[name]
    np.testing.assert_allclose(model.decision_function(textures(per_class=1, seed=1)[0]), scores, atol=1e-3)
