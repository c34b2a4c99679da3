"""Finding classes that differ mainly by their sign, which a subspace cannot tell apart."""

import numpy as np
from scipy.special import stdtr

from radpl.solvers.grouping import Grouped

#: Two classes are opposed if the mean inner product between them is below minus this times the mean one within them.
OPPOSITION = 0.8
#: The allowed probability of a false alarm, when every class is centred on the origin.
FALSE_ALARMS = 0.05


def opposed_classes(data: Grouped) -> tuple[int, int] | None:
    """Return the indices of the two classes that lie most clearly on opposite sides of the origin, or None."""
    classes, sizes = data.by_class(), np.bincount(data.labels)
    with np.errstate(all="ignore"):  # unscaled samples may overflow, which the fit then reports
        means = np.stack([samples.mean(axis=0) for samples in classes])
        between = means @ means.T
        if not (between < 0).any():
            return None
        # Take the mean inner product of two different samples of a class, since the mean's own length includes noise.
        squares, energies = between.diagonal(), np.array([np.vdot(samples, samples) for samples in classes])
        within = np.where(sizes > 1, (sizes * squares - energies / sizes) / (sizes - 1), squares).clip(min=0)
        is_opposed = between < -OPPOSITION * np.sqrt(np.outer(within, within))
        if not is_opposed.any():
            return None
        cosines = np.where(is_opposed, between / np.sqrt(np.outer(squares, squares)), 0)
        first, second = sorted(map(int, np.unravel_index(cosines.argmin(), cosines.shape)))
        # Exactly opposite means come from centring, so they need no significance test, however few the samples.
        if cosines[first, second] > -0.999:
            n_pairs = len(classes) * (len(classes) - 1) / 2
            chances = _chance(classes[first] @ means[second]), _chance(classes[second] @ means[first])
            if not max(chances) * n_pairs < FALSE_ALARMS:
                return None
    return first, second


def _chance(projections: np.ndarray) -> float:
    """Return the p-value of a one-sided t-test that the mean of the projections is below zero."""
    if len(projections) < 2:
        return 1.0
    return float(stdtr(len(projections) - 1, projections.mean() / projections.std(ddof=1) * len(projections) ** 0.5))
