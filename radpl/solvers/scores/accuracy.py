"""The cross-validated accuracy of a fit, and whether it is any better than chance."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from radpl._utils.values import Value
from radpl.solvers.copies import independent_counts

#: The first two are fractions of the way from chance to a perfect score. Below NEAR_CHANCE a model is near chance,
#: unless it scores twice chance. Below MAYBE_CHANCE it is near chance if random guessing does as well with a
#: probability above LUCK.
NEAR_CHANCE, MAYBE_CHANCE, LUCK = 0.15, 0.5, 0.02


@dataclass(frozen=True)
class HeldOutAccuracy(Value):
    """The cross-validated accuracy on the training set: each sample is predicted by a fit that left it out."""

    accuracy: float
    #: The mean of the classes' accuracies, which always predicting the commonest class does not raise.
    balanced: float
    n_classes: int
    n_samples: int
    #: The number of samples, counting those of the same group and class once.
    n_independent: int

    @classmethod
    def of(cls, labels: np.ndarray, predicted: np.ndarray, groups: np.ndarray, n_classes: int) -> "HeldOutAccuracy":
        is_right, sizes = predicted == labels, np.bincount(labels)
        by_class = np.bincount(labels, is_right)[sizes > 0] / sizes[sizes > 0]
        n_independent = int(independent_counts(labels, groups).sum())
        return cls(float(is_right.mean()), float(by_class.mean()), n_classes, len(labels), n_independent)

    @property
    def chance(self) -> float:
        return 1 / self.n_classes

    @property
    def is_near_chance(self) -> bool:
        progress = (self.balanced - self.chance) / (1 - self.chance)
        if progress < NEAR_CHANCE and self.balanced < 2 * self.chance:
            return True
        luck = binom.sf(round(self.balanced * self.n_independent) - 1, self.n_independent, self.chance)
        return bool(progress < MAYBE_CHANCE and luck > LUCK)
