"""A classifier's probabilities and familiarity in ONNX operators. They mirror ``radpl.solvers.scores.calibration``."""

from typing import Any

import numpy as np

from radpl.export.pairs import residuals
from radpl.export.tensors import Tensor, squared_lengths, unit_rows
from radpl.solvers.pile.learning import blended
from radpl.solvers.scores.calibration import (
    ALL_ALONG_AXES,
    SECOND_OPINION,
    TINY,
    Calibration,
    Softmax,
    Variation,
    decay_length,
    familiarity_knots,
)


def scores(rows: Tensor, classifier: Any) -> tuple[Tensor, Tensor, Tensor]:
    """Return the squared residuals, the probabilities and the familiarity.

    The first two have shape (samples, classes), and the familiarity has shape (samples, 1).
    """
    samples = _scaled(rows, classifier)
    deciding = own = residuals(samples, classifier.pair_)
    pile = getattr(classifier, "pile_", None)
    if pile is not None and pile.pair is not None:
        deciding = blended(own, residuals(samples, pile.pair), pile.weight)
    costs = classifier._offset(deciding)
    return deciding, _probabilities(costs, classifier.scorer_.softmax), _familiarity(samples, own, classifier.scorer_)


def _scaled(rows: Tensor, classifier: Any) -> Tensor:
    if standardiser := getattr(classifier, "standardiser_", None):
        return (rows - standardiser.means) / standardiser.spreads
    return unit_rows(rows) if classifier.normalize else rows


def _probabilities(residuals: Tensor, softmax: Softmax) -> Tensor:
    ratios = residuals.maximum(0) / softmax.unit + TINY
    costs = ratios.log() if abs(softmax.power) < TINY else (ratios**softmax.power - 1) / softmax.power
    centred = costs - costs.mean()
    deviations = (centred * centred).mean().sqrt() + TINY
    return (-softmax.sharpness * centred / deviations**softmax.evenness).apply("Softmax")


def _familiarity(samples: Tensor, residuals: Tensor, calibration: Calibration) -> Tensor:
    by_residual = _rank(residuals.min(), calibration.residuals)
    by_variation = _rank(_oddness(samples, calibration.variation), calibration.variation.reference)
    lower = by_residual.minimum(SECOND_OPINION * by_variation)
    if not calibration.allows_for_two_opinions:
        return lower
    return lower + (1 - lower) * lower / SECOND_OPINION


def _rank(values: Tensor, reference: np.ndarray) -> Tensor:
    """Compute ``calibration.familiarity``. Its interpolation is written as a sum of one clipped ramp per interval."""
    levels, shares = familiarity_knots(reference)
    within = values.constant(shares[0])
    if len(levels) > 1:
        within = within + ((values - levels[:-1]) / np.diff(levels)).clip(0, 1) @ np.diff(shares)[:, None]
    return within * (-(values - reference[-1]).maximum(0) / decay_length(reference)).exp()


def _oddness(samples: Tensor, variation: Variation) -> Tensor:
    along_axes = squared_lengths(unit_rows(samples - samples.mean()) @ variation.axes.T)
    shares = (samples.max() > samples.min()).choose(along_axes, 0)
    return -(shares > ALL_ALONG_AXES).choose(1, shares.maximum(TINY)).log()
