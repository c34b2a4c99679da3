"""The contract that every classifier keeps."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.utils.estimator_checks import check_estimator

from radpl import RADPL, RADPLCV, RadplError, load_model, save_model
from radpl.model.methods import METHODS, make_classifier
from tests.samples import subspaces

# Small random sets, such as those of scikit-learn's checks, often have opposed classes.
pytestmark = pytest.mark.filterwarnings("ignore::radpl.SignWarning")

OURS = ["radpl", "radpl-kernel", "radpl-auto"]
OTHERS = [name for name in METHODS if name not in OURS]
WORKING = [name for name in METHODS if name != "radpl-paper"]


def build(name, **offered):
    return make_classifier(name, {}, {"n_atoms": 4, "random_state": 0} | offered)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", [*OURS, "cv", *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)])
def test_passes_check_estimator(name):
    cross_validated = RADPLCV(grid={"alpha": [4e-3, 0.04]}, cv=2)
    check_estimator(cross_validated if name == "cv" else make_classifier(name, {}, {"n_jobs": 1}))


@pytest.mark.parametrize("name", WORKING)
def test_labels_unseen_samples_of_unequal_classes_with_text_labels(name):
    X, y = subspaces((30, 16, 22, 12))
    labels = np.array(["zeta", "äb", "m 1", "007"])[y]
    assert build(name).fit(X[::2], labels[::2]).score(X[1::2], labels[1::2]) >= 0.95


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("n_features", [4, 60])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_copes_with_lone_zero_and_duplicate_samples_and_spare_atoms(name, n_features, dtype):
    X, y = subspaces((8, 8, 1, 3), n_features)
    X[y == 3] = 0
    first, second, third = np.flatnonzero(y == 0)[:3]
    X[first], X[second] = 0, X[third]
    model = build(name, n_atoms=20).fit(X.astype(dtype), y)
    assert np.isfinite(model.decision_function(X)).all()
    if name in WORKING and n_features == 60:
        assert (model.predict(X[y == 1]) == 1).all()


@pytest.mark.parametrize("name", METHODS)
def test_threads_do_not_change_the_model_and_a_file_keeps_it(name, tmp_path):
    X, y = subspaces((9, 9, 7, 11, 9), 40)
    one, three = (build(name, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 3))
    np.testing.assert_array_equal(one.decision_function(X), three.decision_function(X))
    save_model(one, tmp_path / "model.radpl")
    loaded = load_model(tmp_path / "model.radpl")
    assert loaded.get_params() == one.get_params()
    np.testing.assert_allclose(loaded.decision_function(X), one.decision_function(X), atol=1e-9)


@pytest.mark.parametrize("name", WORKING)
def test_scales_samples_itself(name):
    X, y = subspaces()
    scales = 2.0 ** np.random.RandomState(0).randint(-500, 500, (len(X), 1))
    plain, scaled = (build(name).fit(samples, y).decision_function(samples) for samples in (X, X * scales))
    np.testing.assert_allclose(scaled, plain, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in METHODS if name != "nn"])
def test_every_method_has_the_same_tuning_budget(name):
    classifier = build(name)
    grid = ParameterGrid(classifier.tuning_grid)
    assert len(grid) == 24
    for settings in grid:
        clone(classifier).set_params(**settings).check_settings()


def test_takes_bytes_read_only_and_memory_mapped_input(tmp_path):
    X, y = subspaces()
    X = (X * 20 + 128).clip(0, 255).astype(np.uint8)
    expected = build("radpl").fit(X.astype(float), y).analysis_
    np.save(tmp_path / "X.npy", X)
    np.testing.assert_array_equal(build("radpl").fit(np.load(tmp_path / "X.npy", mmap_mode="r"), y).analysis_, expected)


def test_object_labels_and_column_names_survive_a_file(tmp_path):
    X, y = subspaces()
    frame, labels = pd.DataFrame(X).add_prefix("f"), pd.Series(y).map("class {}".format)
    save_model(build("radpl").fit(frame, labels), tmp_path / "model.radpl")
    assert load_model(tmp_path / "model.radpl").predict(frame).tolist() == labels.tolist()


def test_names_nan_and_a_single_class():
    X, y = subspaces()
    with pytest.raises(RadplError, match="at least two classes"):
        RADPL().fit(X, np.zeros(len(X)))
    X[3, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        RADPL().fit(X, y)


@pytest.mark.parametrize(
    "settings",
    [
        {"alpha": -1},
        {"alpha": "1e-5"},
        {"n_atoms": 2.5},
        {"solver": "fast"},
        {"smoothing": 0},
        {"n_jobs": 0},
        {"robust": "no"},
    ],
)
def test_names_a_bad_setting(settings):
    with pytest.raises(RadplError, match=next(iter(settings))):
        RADPL(**settings).fit(*subspaces())


def test_a_failed_fit_leaves_the_earlier_model():
    X, y = subspaces()
    model = build("radpl").fit(X, y)
    with pytest.raises(RadplError):
        model.set_params(lam=10).fit(X, y + 100)
    np.testing.assert_array_equal(model.predict(X), y)


def test_methods_are_found_in_any_spelling_or_by_import_path():
    assert make_classifier("LC-KSVD1", {}).version == 1
    assert make_classifier("sklearn.svm.SVC", {"C": 3}).C == 3
    for name, settings, message in [
        ("fdld", {}, "did you mean 'fddl'"),
        ("radpl", {"alhpa": 1}, "did you mean 'alpha'"),
        ("sklearn.svm.SVR", {}, "not a scikit-learn classifier"),
        ("no.such.Thing", {}, "cannot import"),
    ]:
        with pytest.raises(RadplError, match=message):
            make_classifier(name, settings)
