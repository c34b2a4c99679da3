"""Sets of labels that hold the right one at a given rate, from the probabilities of held-out samples' own labels."""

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
    #: The probability that each held-out sample gave its own label, in order.
    own_probabilities: np.ndarray
    #: Those of one group and class count once.
    n_independent: int

    def threshold(self, coverage: float) -> float:
        """The probability that a class has to reach. It is 0, for every class, if there are too few samples."""
        rank = floor((1 - coverage) * (self.n_independent + 1) + ROUNDING)
        if rank == 0:
            return 0.0
        share = min(rank / self.n_independent, 1)
        return float(self.own_probabilities[ceil(share * len(self.own_probabilities) - ROUNDING) - 1])

    def members(self, probabilities: np.ndarray, coverage: float) -> np.ndarray:
        """Whether each class is in each sample's set. The likeliest always is."""
        return probabilities >= np.minimum(self.threshold(coverage), probabilities.max(axis=1, keepdims=True))

    def shortage(self, coverage: float) -> str | None:
        """A warning, if there are too few samples to leave any class out at that level."""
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
