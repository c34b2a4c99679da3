"""Probabilities, familiarity and class weights."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from radpl import (
    RADPL,
    RADPLCV,
    AutoRADPL,
    CalibrationWarning,
    ImbalanceWarning,
    KernelRADPL,
    RadplError,
    load_model,
    save_model,
)
from radpl.answers import answers
from radpl.baselines import DPL, NearestNeighbour, Ridge
from radpl.evaluation.scores import calibration_error
from radpl.features import RandomFaces
from radpl.features.samples import Samples
from radpl.model import training
from radpl.solvers.scores.calibration import EXPONENT_PRIOR, Softmax
from tests.samples import stripes, subspaces

X, y = load_digits(return_X_y=True)
ORDER = np.random.RandomState(0).permutation(len(y))
TRAIN, TEST = ORDER[:300], ORDER[300:]
SCORED = {
    "kernel": lambda **settings: KernelRADPL(random_state=0, **settings),
    "few atoms": lambda **settings: KernelRADPL(8, random_state=0, **settings),
    "landmarks": lambda **settings: KernelRADPL(n_landmarks=120, random_state=0, **settings),
    "radpl": lambda **settings: RADPL(probability=True, random_state=0, **settings),
    "cv": lambda **settings: RADPLCV(grid={"alpha": [0.04]}, cv=2, probability=True, random_state=0, **settings),
    "dpl": lambda **settings: DPL(probability=True, random_state=0, **settings),
}


@pytest.mark.parametrize("name", SCORED)
def test_probabilities_are_calibrated_agree_with_the_label_and_survive_a_file(name, tmp_path):
    model = SCORED[name]().fit(X[TRAIN], y[TRAIN])
    noisy = X[TEST] + np.random.RandomState(0).randn(*X[TEST].shape) * 20
    for samples in (noisy, X[TEST]):
        probabilities = model.predict_proba(samples)
        np.testing.assert_allclose(probabilities.sum(axis=1), 1)
        np.testing.assert_array_equal(probabilities.argmax(axis=1), model.predict(samples))
    assert calibration_error(probabilities.max(axis=1), model.predict(X[TEST]) == y[TEST]) < 0.03
    save_model(model, tmp_path / "model.radpl")
    loaded = load_model(tmp_path / "model.radpl")
    np.testing.assert_allclose(loaded.predict_proba(X[TEST]), probabilities, atol=1e-9)
    np.testing.assert_allclose(loaded.score_samples(X[TEST]), model.score_samples(X[TEST]), atol=1e-9)


@pytest.mark.parametrize("name", SCORED)
def test_familiarity_keeps_known_classes_and_rejects_unknown_classes_noise_and_blanks(name):
    train = TRAIN[y[TRAIN] < 7]
    model = SCORED[name]().fit(X[train], y[train])
    familiarity, is_known = model.score_samples(X[TEST]), y[TEST] < 7
    assert 0.91 < np.mean(familiarity[is_known] >= 0.05) < 0.985
    assert 0.4 < np.mean(familiarity[is_known] >= 0.5) < 0.65
    assert roc_auc_score(is_known, familiarity) > 0.88
    odd = np.vstack([np.zeros(64), np.full(64, 9), np.random.RandomState(0).uniform(0, 16, (20, 64))])
    assert model.score_samples(odd).max() < 0.01


@pytest.mark.parametrize("name", ["kernel", "radpl"])
@pytest.mark.parametrize("n_copies", [25, 300])
def test_copies_in_the_training_set_do_not_make_new_samples_look_strange(name, n_copies):
    train = np.append(TRAIN, TRAIN[:n_copies])
    familiarity = SCORED[name]().fit(X[train], y[train]).score_samples(X[TEST])
    assert np.mean(familiarity >= 0.05) > 0.91
    assert 0.44 < familiarity.mean() < 0.6


def test_calibration_error_counts_the_gap_in_each_bin():
    confidence = np.repeat([0.95, 0.55], 4)
    assert calibration_error(confidence, np.array([1, 1, 1, 0, 1, 1, 1, 0])) == pytest.approx(0.2)


def test_scores_are_opt_in_for_the_linear_pairs_and_change_no_label():
    plain, scored = (RADPL(probability=flag, random_state=0).fit(X[TRAIN], y[TRAIN]) for flag in (False, True))
    assert not hasattr(plain, "predict_proba")
    assert not hasattr(DPL(), "score_samples")
    np.testing.assert_array_equal(plain.decision_function(X), scored.decision_function(X))
    with pytest.raises(RadplError, match="new fit"):
        plain.set_params(probability=True).predict_proba(X)
    with pytest.raises(RadplError, match="Ridge gives labels alone"):
        answers(Ridge().fit(X[TRAIN], y[TRAIN]), X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning", "ignore::radpl.errors.RadplWarning")
@pytest.mark.parametrize("model", [RADPL(probability=True, occlusion=True), KernelRADPL(robust=True, gamma=1)])
def test_the_options_pass_check_estimator(model):
    check_estimator(model)


def test_soft_voting_and_roc_auc_work():
    members = [("kernel", KernelRADPL()), ("pair", RADPL(probability=True)), ("linear", LogisticRegression(tol=1e-2))]
    voters = VotingClassifier(members, voting="soft")
    assert cross_val_score(voters, X[TRAIN] / 16, y[TRAIN], cv=2, scoring="roc_auc_ovr").min() > 0.99


@pytest.mark.parametrize("name", ["kernel", "radpl"])
def test_one_sample_a_class_gives_scores_with_a_warning(name):
    model = SCORED[name]().fit(X[:10], y[:10])
    with pytest.warns(CalibrationWarning, match="one sample per class"):
        probabilities, familiarity = model.predict_proba(X[TEST]), model.score_samples(X[TEST])
    np.testing.assert_array_equal(probabilities.argmax(axis=1), model.predict(X[TEST]))
    assert np.mean(familiarity >= 0.05) > 0.9


@pytest.mark.parametrize("steps", [["lda"], [{"whiten": {}}]])
def test_a_stage_that_has_seen_the_samples_is_refitted_for_the_scores(steps):
    rows, labels = subspaces((60,) * 6, 80, noise=2.5)
    model = training.train(Samples(rows[:90], labels[:90]), training.Recipe(KernelRADPL(random_state=0), steps)).model
    new = rows[90:]
    confidence = model.predict_proba(new).max(axis=1)
    assert abs(confidence.mean() - model.score(new, labels[90:])) < 0.12
    assert np.mean(model.score_samples(new) >= 0.05) > 0.88


@pytest.mark.parametrize("model", [AutoRADPL(candidates=["gradients"]), make_pipeline(RandomFaces(30), KernelRADPL())])
def test_blank_and_noise_images_are_rejected_whatever_the_features(model):
    model.fit(*stripes(per_class=8))
    noise = np.random.RandomState(0).randint(0, 256, (300, 200, 3), np.uint8)
    odd = [noise, noise[:40, :36, 0], *(np.full((40, 36), value, np.uint8) for value in (0, 120, 255))]
    assert not answers(model, odd).familiarity.any()
    assert answers(model, stripes(seed=1)[0]).familiarity.median() > 0.2


def test_noise_is_no_reason_to_reject_where_the_training_images_look_like_noise():
    rng = np.random.RandomState(0)
    labels = np.arange(80) % 2
    images = (rng.rand(2, 12, 12)[labels] * 200 + rng.rand(80, 12, 12) * 50).astype(np.uint8)
    model = AutoRADPL(candidates=["pixels"]).fit(images[:40], labels[:40])
    assert np.mean(model.score_samples(images[40:]) >= 0.05) > 0.8


def rare_split(rare):
    return np.concatenate([ORDER[y[ORDER] == label][: 6 if label == rare else 60] for label in range(10)])


@pytest.mark.parametrize("model", [KernelRADPL(class_weight="balanced"), RADPL(class_weight="balanced"), AutoRADPL()])
@pytest.mark.filterwarnings("ignore::radpl.ImbalanceWarning")
def test_balancing_finds_a_rare_class(model):
    train = rare_split(8)
    test = np.setdiff1d(ORDER, train)
    with warnings.catch_warnings(action="error"):
        balanced = model.set_params(random_state=0).fit(X[train], y[train]).predict(X[test])
    plain = type(model)(class_weight=None, random_state=0).fit(X[train], y[train]).predict(X[test])
    nearest = NearestNeighbour().fit(X[train], y[train]).predict(X[test])
    recall, nearest_recall, plain_recall = (np.mean(found[y[test] == 8] == 8) for found in (balanced, nearest, plain))
    assert recall >= nearest_recall
    assert recall > plain_recall + 0.1
    assert balanced_accuracy_score(y[test], balanced) > balanced_accuracy_score(y[test], plain)


def test_unequal_classes_are_named_with_the_way_out():
    train = rare_split(3)
    with pytest.warns(ImbalanceWarning, match="'3' has 6.*class_weight='balanced'"):
        RADPL().fit(X[train], y[train])


def test_balancing_leaves_equal_classes_alone_and_a_dict_favours_its_class():
    plain, balanced, favoured = (
        KernelRADPL(class_weight=weights).fit(X[:200], y[:200]) for weights in (None, "balanced", {8: 1000})
    )
    np.testing.assert_array_equal(balanced.decision_function(X), plain.decision_function(X))
    assert np.sum(favoured.predict(X) == 8) > 1.2 * np.sum(plain.predict(X) == 8)
    for weights, message in [("even", "class_weight must be"), ({8: -1}, r"class_weight\[8\]"), ({11: 2}, "'11'")]:
        with pytest.raises(RadplError, match=message):
            KernelRADPL(class_weight=weights).fit(X[:200], y[:200])


@pytest.mark.parametrize("n_classes", [2, 6])
def test_the_fitted_softmax_is_a_minimum_of_its_loss(n_classes):
    rng = np.random.RandomState(0)
    residuals, labels = rng.gamma(3, 0.2, (300, n_classes)) + 0.1, rng.randint(n_classes, size=300)
    residuals[np.arange(300), labels] *= 0.6 * rng.rand(300)
    found = Softmax.fit(residuals, labels, np.ones(300))

    def loss(softmax):
        logs, doubt = softmax.log_probabilities(residuals), 0.5 / 300
        fit = (1 - doubt) * logs[np.arange(300), labels].sum() + doubt * np.sort(logs)[:, -2].sum()
        return EXPONENT_PRIOR * ((softmax.power - 0.5) ** 2 + softmax.evenness**2) - fit

    for name in ["sharpness"] if n_classes == 2 else ["sharpness", "power", "evenness"]:
        for step in (-0.01, 0.01):
            assert loss(replace(found, **{name: getattr(found, name) + step})) > loss(found)
