"""``AnomalyDetector``, on a small network of random weights."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone, is_outlier_detector
from sklearn.exceptions import NotFittedError

from radpl import AnomalyDetector, CalibrationWarning, RadplError, load_model, save_model
from radpl.answers import answers
from radpl.features.patches import grid_for
from tests.samples import parts

GOOD, NEW, BAD = parts(10), parts(4, 1), parts(4, 2, has_defect=True)


@pytest.fixture(scope="module")
def unfitted(tiny_dinov2):
    return AnomalyDetector(0.2, network=tiny_dinov2, n_patches=24)


@pytest.fixture(scope="module")
def detector(unfitted):
    return clone(unfitted).fit(GOOD)


def test_it_is_an_outlier_detector(detector, unfitted):
    scores = detector.score_samples(NEW + BAD)
    assert is_outlier_detector(detector)
    assert scores[:4].min() > scores[4:].max()
    assert len(set(scores)) == 8
    np.testing.assert_array_equal(detector.predict(NEW + BAD), np.where(scores < detector.offset_, -1, 1))
    assert detector.predict(BAD).tolist() == [-1] * 4
    with pytest.raises(NotFittedError):
        unfitted.predict(NEW)


def test_the_maps_have_their_images_sizes_and_one_scale_and_peak_on_the_defect(detector):
    good, bad, tall = detector.heat_maps([NEW[0], BAD[0], NEW[1].transpose(1, 0, 2)[..., 0]])
    assert bad.shape == (56, 84)
    assert tall.shape == (84, 56)
    assert np.unravel_index(bad.argmax(), bad.shape) == pytest.approx((21, 63), abs=4)
    assert bad.max() > detector.heat_range_[1] > good.max()


@pytest.mark.parametrize(("size", "grid"), [((500, 500), (28, 28)), ((100, 400), (14, 56)), ((1, 10**6), (1, 784))])
def test_images_keep_their_proportions(size, grid):
    assert grid_for(size, 784) == grid


def test_the_table_agrees_with_predict(detector):
    table = answers(detector, NEW + BAD)
    is_anomalous = detector.predict(NEW + BAD) == -1
    for column in (table.label == "anomalous", table.anomaly_score > 1, table.familiarity < 0.2):
        np.testing.assert_array_equal(column, is_anomalous)
    with pytest.raises(RadplError, match="neither reject nor coverage"):
        answers(detector, NEW, reject=0.05)


def test_the_rate_can_be_changed_after_the_fit(detector):
    assert pickle.loads(pickle.dumps(detector)).set_params(false_alarms=0.5).offset_ > detector.offset_


@pytest.mark.parametrize(
    ("images", "groups", "message"),
    [
        (GOOD[:1], None, "1 good image is too few for a false-alarm rate of 20%, which needs at least 4; .* a guess"),
        (GOOD[:3], None, "3 good images are too few .* extrapolated"),
        (GOOD[:3] * 2, None, "6 good images are only 3 once near-copies"),
        (GOOD, list("aaaaabbbbb"), "10 good images are only 2 once near-copies and groups"),
    ],
)
def test_too_few_distinct_images_are_named_and_still_find_a_gross_defect(unfitted, images, groups, message):
    with pytest.warns(CalibrationWarning, match=message):
        fitted = clone(unfitted).fit(images, groups=groups)
    assert fitted.predict([images[0], BAD[0]]).tolist() == [1, -1]


def test_defective_images_widen_the_margin_unless_they_are_switched_off(unfitted, detector):
    known = parts(2, 3, has_defect=True)
    helped = clone(unfitted).fit(GOOD, defective=known)
    assert helped.decision_function(BAD).max() < detector.decision_function(BAD).min()
    ignoring = clone(unfitted).set_params(use_defective=False).fit(GOOD, known)
    np.testing.assert_array_equal(ignoring.score_samples(BAD), detector.score_samples(BAD))


def test_a_file_and_a_pickle_and_other_threads_give_the_same_scores(unfitted, tmp_path):
    fitted = clone(unfitted).set_params(max_atoms=50).fit(GOOD, BAD[:2])
    save_model(fitted, tmp_path / "model.radpl")
    alone = clone(fitted).set_params(n_jobs=1).fit(GOOD, BAD[:2])
    for other in (load_model(tmp_path / "model.radpl"), pickle.loads(pickle.dumps(fitted)), alone):
        np.testing.assert_array_equal(other.decision_function(NEW), fitted.decision_function(NEW))


def test_each_image_goes_through_the_network_once(unfitted, detector, cache, passes):
    detector.predict([NEW[0][::-1]])  # converting the network runs it on images of its own
    passes.clear()
    fitted = clone(unfitted).fit(GOOD, BAD)
    fitted.predict(NEW)
    fitted.heat_maps(NEW)
    assert list(passes.values()) == [1] * 18


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"false_alarms": 5}, [GOOD], "false_alarms is a share above 0 and below 1"),
        ({"n_patches": 10**5}, [GOOD], "n_patches must be at most 4096"),
        ({"network": "efficientnet-lite0"}, [GOOD], "patches of a DINOv2"),
        ({}, [[]], "there are no images"),
        ({}, [GOOD[0]], "is one image; put it in a list"),
        ({}, [np.ones((5, 9))], "X must be a list of images"),
        ({}, [GOOD, [1] * 10], "takes its good images first, and no labels"),
        ({}, [GOOD, None, [1, 2]], "there are 10 samples, but groups"),
    ],
)
def test_bad_input_is_named(unfitted, settings, arguments, message):
    with pytest.raises(RadplError, match=message):
        clone(unfitted).set_params(**settings).fit(*arguments)
