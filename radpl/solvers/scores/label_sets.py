"""Conformal prediction sets: sets of labels that contain the true label at a requested rate."""

from dataclasses import dataclass
from math import ceil, floor
from numbers import Real

import numpy as np

from radpl._utils.values import Value
from radpl.errors import RadplError

#: Keeps a product such as 0.1 × 10 from falling just short of a whole number.
ROUNDING = 1e-9


@dataclass(frozen=True)
class LabelSets(Value):
    #: The probability that the model gave each held-out sample's true label, sorted.
    own_probabilities: np.ndarray
    #: The number of held-out samples, counting those of the same group and class once.
    n_independent: int

    def threshold(self, coverage: float) -> float:
        """Return the probability that a class needs to enter a set. With too few samples it is 0, so all enter."""
        rank = floor((1 - coverage) * (self.n_independent + 1) + ROUNDING)
        if rank == 0:
            return 0.0
        share = min(rank / self.n_independent, 1)
        return float(self.own_probabilities[ceil(share * len(self.own_probabilities) - ROUNDING) - 1])

    def members(self, probabilities: np.ndarray, coverage: float) -> np.ndarray:
        """Return whether each class is in each sample's set. The likeliest class always is."""
        return probabilities >= np.minimum(self.threshold(coverage), probabilities.max(axis=1, keepdims=True))

    def shortage(self, coverage: float) -> str | None:
        """Return a warning if there are too few samples to leave any class out at this coverage, and otherwise None."""
        needed = ceil(1 / (1 - coverage) - ROUNDING) - 1
        if self.n_independent >= needed:
            return None
        return (
            f"a coverage of {coverage:g} needs {needed} held-out training samples, and the model had "
            f"{self.n_independent}, so no class can be left out of a set; label more, or ask for less"
        )


def check_coverage(name: str, coverage: float) -> None:
    if not (isinstance(coverage, Real) and 0 < coverage < 1):
        raise RadplError(f"{name} is a share above 0 and below 1, such as 0.9, not {coverage!r}")
