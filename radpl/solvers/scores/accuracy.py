"""The accuracy on held-out training samples, and whether guessing would do as well."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from radpl._utils.values import Value
from radpl.solvers.copies import independent_counts

#: Shares of the way from chance to a perfect score. Under the first a model is near chance, unless it doubles chance.
#: Under the second it is so if luck gives as good a score this often.
NEAR_CHANCE, MAYBE_CHANCE, LUCK = 0.15, 0.5, 0.02


@dataclass(frozen=True)
class HeldOutAccuracy(Value):
    accuracy: float
    #: The mean over the classes, which always naming the commonest one does not raise.
    balanced: float
    n_classes: int
    n_samples: int
    #: Those of one group and class count once.
    n_independent: int

    @classmethod
    def of(cls, labels: np.ndarray, given: np.ndarray, groups: np.ndarray, n_classes: int) -> "HeldOutAccuracy":
        is_right, sizes = given == labels, np.bincount(labels)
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
