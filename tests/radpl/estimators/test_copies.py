"""Near-copies and groups: finding them, and holding them out together."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_digits, make_circles

from radpl import RADPL, RADPLCV, AutoRADPL, KernelRADPL, RadplError
from radpl.baselines import KernelRidge, Logistic, NearestNeighbour
from radpl.evaluation.findings import held_out_accuracy
from radpl.features.samples import Samples
from radpl.model import training
from radpl.solvers.copies import as_groups, merged, near_copies, unlabelled_copies
from radpl.solvers.scores.folds import group_folds
from tests.samples import blobs, frames, textures

NOISE = np.random.RandomState(0).randn(48, 40), np.arange(48) % 4


@pytest.mark.parametrize("width", [12, 40, 1000])
@pytest.mark.parametrize("count", [2, 7])
def test_frames_are_found_with_labels_and_without(width, count):
    X, y, sources = frames(*blobs(12, width), count)
    order = np.random.RandomState(0).permutation(len(X))
    for found in (near_copies(X[order], y[order]), unlabelled_copies(X[order], y[:0])):
        np.testing.assert_array_equal(found, as_groups(sources[order]))


@pytest.mark.parametrize(
    "table",
    [
        *(blobs(300, width, spread=20) for width in (1, 2, 5, 30)),
        make_circles(400, noise=0.05, random_state=0),
        load_digits(return_X_y=True),
        load_breast_cancer(return_X_y=True),
    ],
)
def test_samples_that_are_only_close_are_no_copies(table):
    X, y = table
    assert np.mean(near_copies(X, y) != np.arange(len(X))) < 0.02


def test_merged_groups_follow_a_chain():
    assert merged(np.array([0, 0, 2, 2, 4]), np.array(list("abbcd"))).tolist() == [0, 0, 0, 0, 4]


@pytest.mark.parametrize("seed", range(20))
def test_folds_part_no_group_and_train_on_every_class(seed):
    rng = np.random.RandomState(seed)
    labels = np.unique(rng.randint(6, size=40), return_inverse=True)[1]
    groups = rng.randint(rng.choice([3, 8, 30]), size=40)
    folds = list(group_folds(labels, groups, rng.randint(2, 6), rng))
    assert folds or np.bincount(np.unique(np.c_[labels, groups], axis=0)[:, 0]).min() == 1
    for train, held_out in folds:
        assert set(groups[train]).isdisjoint(groups[held_out])
        assert set(labels[train]) == set(labels)
    assert all(np.bincount(np.concatenate([[0], *(1 + held_out for _, held_out in folds)])) <= 1)


@pytest.mark.parametrize("model", [KernelRADPL(), KernelRADPL(n_landmarks=250), RADPL(probability=True)])
def test_frames_do_not_make_new_samples_look_unknown(model):
    X, y, sources = frames(*blobs(25, 60))
    model.set_params(random_state=0).fit(X, y)
    assert np.mean(model.score_samples(blobs(200, 60, seed=1)[0]) < 0.05) < 0.15
    np.testing.assert_array_equal(model.near_copies_, as_groups(sources))


def test_frames_of_images_do_not_either():
    images, labels = textures()
    shifted = [image[step : step + 46, :46] for image in images for step in range(2)]
    model = AutoRADPL(candidates=["pixels", "gradients"]).fit(shifted, np.repeat(labels, 2))
    assert model.near_copies_.tolist() == [row - row % 2 for row in range(60)]
    assert np.mean(model.score_samples(textures(per_class=30, seed=1)[0][:, :46, :46]) < 0.05) < 0.2


@pytest.mark.parametrize("are_named", [False, True])
def test_no_search_is_fooled_by_copies_or_groups(are_named):
    """The labels are noise. Named groups are too loose to be found, and still give each other away."""
    X, y, sources = frames(*NOISE, noise=0.6 if are_named else 0.03)
    groups = sources.astype(str) if are_named else None
    assert max(KernelRADPL().fit(X, y, groups).candidate_accuracies().values()) < 0.5
    assert RADPLCV(grid={"alpha": [4e-3, 0.04]}, cv=3).fit(X, y, groups).best_score_ < 0.5
    if are_named:
        assert KernelRADPL().fit(X, y).loo_accuracy_ > 0.9


@pytest.mark.parametrize(
    ("classifier", "steps"),
    [
        (NearestNeighbour(), []),
        (KernelRidge(), []),
        (Logistic(C=10), []),
        (KernelRADPL(robust=True), []),
        (RADPL(probability=True), [{"pca": {}}]),
    ],
)
def test_the_held_out_accuracy_of_any_method_sees_through_copies(classifier, steps):
    X, y, _ = frames(*NOISE, count=3)
    accuracy = held_out_accuracy(training.train(Samples(X, y), training.Recipe(classifier, steps)))
    assert accuracy.is_near_chance
    assert accuracy.n_samples == 144
    assert accuracy.n_independent == 48


def test_copies_cannot_vouch_for_a_wrong_label():
    X, y = blobs(15, 40)
    y[0] = 1
    X, y, _ = frames(X, y)
    assert KernelRADPL(robust=True).fit(X, y).training_classes_[:8].tolist() == [0] * 8


def test_a_class_that_is_one_group_is_trained_on_but_not_judged():
    X, y = blobs(6, 20)
    model = KernelRADPL(robust=True).fit(X, y, groups=y)
    assert model.loo_accuracy_ is None
    assert "or one group" in model.score_caveats()[0]
    assert model.score(X, y) == 1
    with pytest.raises(RadplError, match=r"18 samples, but groups has the shape \(17,\)"):
        model.fit(X, y, groups=y[1:])
