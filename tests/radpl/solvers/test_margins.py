"""The gradients of the pairs, and the margin as a sum over features."""

from dataclasses import replace

import numpy as np
import pytest

from radpl import RADPL, AutoRADPL, KernelRADPL
from radpl.solvers.margins import margin_weights
from tests.samples import blobs, numeric_gradient, subspaces, unit

X, y = subspaces()
WEIGHTS = margin_weights(np.array([2]), 4)


@pytest.mark.parametrize("rows", [X, X[:, :1] + y[:, None] + 9], ids=["subspaces", "one feature"])
@pytest.mark.parametrize("rule", [0.0, 0.5])
def test_the_gradient_of_a_linear_pair_is_that_of_its_residuals(rows, rule):
    pair, point = RADPL(normalize=rows is X, random_state=0).fit(rows, y).pair_, unit(rows[:1] + 0.1)
    pair = replace(pair, rule=rule)
    expected = numeric_gradient(lambda at: np.sum(WEIGHTS * pair.residuals(at)), point)
    np.testing.assert_allclose(pair.gradient(point, WEIGHTS), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("n_atoms", [None, 3])
def test_the_gradient_of_a_kernel_pair_is_that_of_its_residuals(n_atoms):
    pair = KernelRADPL(n_atoms, random_state=0).fit(X, y).pair_
    point = pair.kernel.points(X[:1] + 0.1)
    expected = numeric_gradient(lambda at: np.sum(WEIGHTS * pair.residuals_of(pair.kernel(at, pair.landmarks))), point)
    np.testing.assert_allclose(pair.gradient(point, WEIGHTS), expected, rtol=1e-4, atol=1e-6)


def effects_and_margins(model, rows):
    weights = margin_weights(np.arange(len(rows)) % len(model.classes_), len(model.classes_))
    return model._margin(rows, weights), np.vecdot(weights, model.residuals(rows) ** 2), weights


@pytest.mark.parametrize(
    ("model", "pile"),
    [
        (RADPL(normalize=False, rule=0), False),
        (KernelRADPL(whitening=0.25, gamma=0.4, normalize=False), False),
        (KernelRADPL(whitening=0.0, gamma=0.4, normalize=False), True),
        (AutoRADPL(normalize=False), False),
    ],
    ids=["linear", "whitened", "with unlabelled samples", "standardised"],
)
def test_the_effects_add_up_to_the_margin_less_that_of_the_baseline(model, pile):
    stretch = np.array([1, 1, 1, 1, 1, 1e4]) if isinstance(model, AutoRADPL) else 1
    (train, labels), (new, _) = blobs(8, 6), blobs(8, 6, seed=1)
    model.set_params(random_state=0).fit(train * stretch, labels, **({"unlabelled": new} if pile else {}))
    assert not pile or model.pile_.pair
    assert not isinstance(model, AutoRADPL) or model.standardiser_

    margin, margins, weights = effects_and_margins(model, new[::4] * stretch)
    at_baseline = np.vecdot(weights, model.residuals(margin.baselines) ** 2)
    np.testing.assert_allclose(margin.effects.sum(axis=1), margins - at_baseline, atol=0.02 * np.abs(margins).max())


@pytest.mark.parametrize("model", [RADPL(), KernelRADPL(whitening=0.25)], ids=["linear", "kernel"])
def test_the_effects_do_not_depend_on_a_samples_length_if_the_model_does_not(model):
    model.set_params(random_state=0).fit(X, y)
    short, long = (effects_and_margins(model, X[:4] * factor)[0] for factor in (1, 50))
    assert np.abs(short.effects).max() > 0.01
    np.testing.assert_allclose(short.effects, long.effects, atol=1e-9)


def test_a_sample_of_zeros_has_finite_effects():
    margin, _, _ = effects_and_margins(KernelRADPL(random_state=0).fit(X, y), np.zeros((1, X.shape[1])))
    assert np.isfinite(margin.effects).all()
