import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from radpl import RADPL, RadplError, load_model, save_model
from radpl.answers import answers
from radpl.features import Pixels
from tests.samples import stripes, subspaces

STORED = Path(__file__).parent.parent / "stored"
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
    for name in [*(name for name in vars(model) if name.endswith("_")), "weights_"]:
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    save_model(loaded, tmp_path / "second.radpl")
    assert (tmp_path / "first.radpl").read_bytes() == (tmp_path / "second.radpl").read_bytes()


@pytest.mark.parametrize("name", SCORES)
def test_files_of_format_one_still_give_their_scores(name):
    """Each file was written by the release that brought its classes. Never write them again."""
    scores = load_model(STORED / f"{name}.radpl").decision_function(stripes(per_class=1, seed=1)[0])
    np.testing.assert_allclose(scores, SCORES[name], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("name", "stored"), json.loads((STORED / "answers.json").read_text()).items())
def test_files_with_a_calibration_still_give_their_answers(name, stored):
    found = answers(load_model(STORED / f"{name}.radpl"), stripes(per_class=1, seed=1)[0])
    np.testing.assert_allclose(found.to_numpy(float).T, list(stored.values()), atol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_from_the_first_release_still_label():
    images, labels = stripes(per_class=1, seed=1)
    models = pickle.loads((STORED / "estimators.pickle").read_bytes())
    assert [type(model[-1]).__name__ for model in models] == ["RADPL", "RADPLCV", "DPL", "SRC"]
    for model in models:
        np.testing.assert_array_equal(model.predict(images), labels)


def test_a_file_cut_anywhere_is_refused(path):
    content = path.read_bytes()
    for length in range(0, len(content), len(content) // 25):
        path.write_bytes(content[:length])
        with pytest.raises(RadplError, match=r"model\.radpl: .*(truncated|not a radpl model)"):
            load_model(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 1', b'"version": 2', "version 2, from a newer radpl"),
        (b'"radpl-model"', b'"other"', "not a radpl model"),
        (b'"RADPL"', b'"Popen"', "kind of Popen that this radpl does not have"),
        (b'"analysis_"', b'"gone_"', "damaged"),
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
