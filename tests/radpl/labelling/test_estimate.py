import numpy as np
import pytest

from radpl.labelling.estimate import MIN_CHECKS, estimate_errors
from radpl.labelling.labels import Check, Label


def checked(probabilities, is_right):
    pairs = zip(probabilities, is_right, strict=True)
    return [Label("fox", Check("fox" if right else "deer", each, len(probabilities))) for each, right in pairs]


def test_labels_that_were_not_drawn_at_random_give_no_estimate():
    labels = [Label("fox")] * 100 + checked([0.9] * (MIN_CHECKS - 1), [True] * (MIN_CHECKS - 1))
    assert estimate_errors(labels, [0.9] * 50, 50) is None


def test_the_checks_overrule_a_model_that_is_too_sure():
    found = estimate_errors(checked([0.99] * 60, [True, False] * 30), [0.99] * 100, 1000)
    assert found.fewest < 500 < found.most
    assert found.errors == pytest.approx(500, abs=40)
    assert (found.n_checks, found.n_right) == (60, 30)


def test_the_interval_holds_although_the_easy_images_are_gone():
    rng, holds = np.random.default_rng(0), []
    for _ in range(40):
        probabilities = rng.uniform(0.4, 1, 60)
        left = rng.uniform(0.4, 0.7, 300)
        found = estimate_errors(checked(probabilities, rng.random(60) < probabilities), left.tolist(), len(left))
        holds.append(found.fewest <= np.sum(rng.random(300) > left) <= found.most)
    assert 0.8 <= np.mean(holds) < 1
