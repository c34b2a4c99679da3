"""Estimating how many of the remaining guesses are wrong, from the random checks. docs/labelling.md explains it.

The plain share of wrong checks would mislead. Each check was drawn from the images that were unlabelled at that time,
and since then the easy ones, or the hard ones, have been taken away. So the checks are used to learn how often a guess
of a given probability is wrong, and that curve is applied to the guesses that remain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from radpl.labelling.labels import Label

LEVEL, MIN_CHECKS = 0.9, 10
#: The curves to choose among are: log odds of an error = offset + slope × the log odds that the model itself gives.
OFFSETS, SLOPES = (grid.ravel() for grid in np.meshgrid(np.linspace(-6, 6, 61), np.linspace(0, 1.5, 16)))
#: A weak prior on the offset. Every slope is equally likely, including 0, at which the model's probability is ignored.
LOG_PRIOR = -0.5 * (OFFSETS / 2) ** 2
#: The model's probabilities are taken to be no closer than this to 0 or 1.
MARGIN = 1e-3
DRAWS, QUANTILES = 2000, 50


@dataclass(frozen=True)
class Estimate:
    """The number of wrong guesses among the images that are left, with an interval at ``LEVEL``."""

    n_left: int
    errors: int
    fewest: int
    most: int
    #: The number of checks that it rests on, and how many of those were guessed right.
    n_checks: int
    n_right: int


def estimate_errors(labels: Sequence[Label], probabilities: Sequence[float], n_left: int) -> Estimate | None:
    """Return the estimate, or None if there are too few checks or no guesses.

    ``probabilities`` belong to the guesses for the ``n_left`` unlabelled images, or for a random part of them.
    """
    checks = [(label.check, label.name) for label in labels if label.check]
    if len(checks) < MIN_CHECKS or not probabilities:
        return None
    is_wrong = np.array([check.name != name for check, name in checks])
    # A check counts for less the more the model has learned since.
    weights = np.minimum([(check.labels_before + 1) / (len(labels) + 1) for check, _ in checks], 1)
    odds = OFFSETS[:, None] + SLOPES[:, None] * _error_odds([check.probability for check, _ in checks])
    posterior = softmax(LOG_PRIOR + log_expit(np.where(is_wrong, odds, -odds)) @ weights)

    rng = np.random.default_rng(0)
    curves = rng.choice(len(posterior), DRAWS, p=posterior)
    typical = np.quantile(_error_odds(probabilities), (np.arange(QUANTILES) + 0.5) / QUANTILES)
    rates = expit(OFFSETS[curves, None] + SLOPES[curves, None] * typical).mean(axis=1)
    levels = [(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2]
    fewest, errors, most = np.quantile(rng.binomial(n_left, rates), levels, method="nearest").tolist()
    return Estimate(n_left, errors, fewest, most, len(checks), int((~is_wrong).sum()))


def _error_odds(probabilities: Sequence[float]) -> np.ndarray:
    return -logit(np.clip(probabilities, MARGIN, 1 - MARGIN))
