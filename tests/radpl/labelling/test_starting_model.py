"""How sure an earlier model is of its guesses."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from radpl import AnomalyDetector
from radpl.baselines import Ridge
from radpl.features import Pixels
from radpl.images.given import as_images
from radpl.labelling.starting_model import StartingModel
from radpl.model import Model
from tests.samples import parts, stripes


def guesses_of(estimator, images):
    start = StartingModel(Model.of(estimator))
    start.predict(range(len(images)), as_images(images))
    return list(start.guesses.values())


def test_a_detector_is_surest_far_from_its_threshold_on_either_side(tiny_dinov2):
    detector = AnomalyDetector(0.2, network=tiny_dinov2, n_patches=24).fit(parts(6))
    images = [*parts(5, 1), *parts(2, 2, has_defect=True)]
    guesses, margins = guesses_of(detector, images), detector.decision_function(images)
    assert [guess.name for guess in guesses] == np.where(margins < 0, "anomalous", "normal").tolist()
    assert {guess.name for guess in guesses} == {"anomalous", "normal"}
    probabilities = np.array([guess.probability for guess in guesses])
    assert np.all(np.diff(probabilities[np.argsort(np.abs(margins))]) > 0)
    assert 0.5 < probabilities.min() < probabilities.max() <= 1
    assert [guess.familiarity for guess in guesses] == detector.answers(images).familiarity.tolist()


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_classifier_without_scores_is_least_sure_of_a_blend_of_two_classes(n_classes):
    images, classes = stripes(n_classes, 4)
    model = make_pipeline(Pixels(), Ridge()).fit(images, classes)
    blend = np.mean([images[0], images[-1]], axis=0).astype(images[0].dtype)
    first, last, blended = guesses_of(model, [images[0], images[-1], blend])
    assert [first.name, last.name] == [str(classes[0]), str(classes[-1])]
    assert blended.probability < min(first.probability, last.probability)
