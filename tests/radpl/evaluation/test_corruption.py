from dataclasses import replace

import numpy as np
import pytest

from radpl.evaluation.corruption import Corruption, damaged, wrong_labels
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features.samples import Samples
from tests.samples import subspaces

X, Y = subspaces((10, 11, 20))


def test_noise_and_occlusion_hit_their_share_of_the_pixels():
    images = [np.full((50, 50), 7, np.uint8)] * 2
    noisy, occluded = (np.stack(damaged(images, kind, 0.16, seed=0)) != 7 for kind in ("noise", "occlusion"))
    assert noisy.mean() == pytest.approx(0.16, abs=0.02)
    assert occluded[0].any(axis=0).sum() == occluded[0].any(axis=1).sum() == 20
    assert (occluded[0] != occluded[1]).any()
    np.testing.assert_array_equal(np.stack(damaged(images, "noise", 0.16, seed=0)) != 7, noisy)


def test_wrong_labels_are_always_wrong():
    assert np.flatnonzero(wrong_labels(Y, np.arange(20), np.random.RandomState(0)) != Y).tolist() == list(range(20))


@pytest.mark.parametrize("kind", ["noise", "occlusion", "outliers", "labels"])
def test_corruption_stays_on_its_side(kind):
    def run(corruption):
        values = damaged(X, *corruption.damage, seed=0) if corruption and corruption.damage else None
        return fit_trial(replace(Trial("radpl"), corruption=corruption), Samples(X, Y), values, keep_model=True)

    clean, on_test, on_train = run(None), run(Corruption(kind, 0.9, "test")), run(Corruption(kind, 0.9))
    assert on_test.files == clean.files != on_train.files
    assert on_test.accuracy < clean.accuracy
