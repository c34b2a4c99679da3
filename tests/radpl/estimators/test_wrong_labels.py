"""The search for wrong labels in the kernel models."""

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.metrics import average_precision_score

from radpl import AutoRADPL, KernelRADPL
from radpl.evaluation.corruption import wrong_labels
from radpl.solvers.robust import label_noise
from tests.samples import stripes

X, y = load_digits(return_X_y=True)
NOISY = wrong_labels(y[:400], np.arange(0, 400, 5), np.random.RandomState(0))
IS_WRONG = y[:400] != NOISY


@pytest.mark.parametrize("block", [2500, 150])
def test_wrong_labels_are_ranked_first_and_corrected(block, monkeypatch):
    monkeypatch.setattr(label_noise, "BLOCK_SAMPLES", block)
    plain, robust = (KernelRADPL(robust=flag, random_state=0).fit(X[:400], NOISY) for flag in (False, True))
    assert average_precision_score(IS_WRONG, -robust.sample_weights_) > 0.9
    assert average_precision_score(IS_WRONG, -plain.sample_weights_) > 0.7
    np.testing.assert_array_equal(plain.training_classes_, NOISY)
    if block > 400:
        assert np.mean(robust.training_classes_ == y[:400]) > 0.97
        assert robust.score(X[400:], y[400:]) > plain.score(X[400:], y[400:]) + 0.02


def test_a_clean_set_is_left_alone():
    assert np.mean(KernelRADPL(robust=True).fit(X[:400], y[:400]).training_classes_ == y[:400]) > 0.99


def test_an_outlier_is_left_out():
    images, labels = stripes(per_class=8)
    images[7] = np.random.RandomState(0).randint(0, 256, images[7].shape)
    model = KernelRADPL(robust=True, random_state=0).fit(images.reshape(len(images), -1), labels)
    assert np.flatnonzero(model.training_classes_ != labels).tolist() == [7]
    assert model.training_classes_[7] == -1
    assert model.sample_weights_[7] < 0.1


def test_one_wrong_image_is_found_in_the_callers_order():
    images, labels = stripes(per_class=8)
    order = np.random.RandomState(0).permutation(len(labels))
    images, labels = images[order], labels[order]
    given = labels.copy()
    given[5] = (labels[5] + 1) % 3
    model = AutoRADPL(candidates=["pixels"], robust=True, random_state=0).fit(images, given)
    assert model.sample_weights_.argmin() == 5
    np.testing.assert_array_equal(model.training_classes_, labels)
