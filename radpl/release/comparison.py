"""Whether a new model is less accurate than an earlier one by more than chance explains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.stats import binom, fisher_exact

from radpl.release.evaluation_set import EvaluationSet
from radpl.storage.record import Measurement

#: A fall counts if chance gives one as large less often than this.
SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Comparison:
    new: Measurement
    old_accuracy: float
    #: What the earlier model is called.
    old_title: str
    #: How often chance gives as large a fall.
    p_value: float

    @classmethod
    def paired(cls, evaluation_set: EvaluationSet, is_right: np.ndarray, was_right: np.ndarray, old_title: str) -> Self:
        """Compare two models on the same samples by the sign test, in which each group has one vote."""
        groups = np.unique(evaluation_set.holdout.groups, return_inverse=True)[1]
        changes = np.bincount(groups, is_right.astype(int) - was_right)
        p_value = binom.sf(np.sum(changes < 0) - 1, np.count_nonzero(changes), 0.5)
        return cls(evaluation_set.measurement(is_right), float(was_right.mean()), old_title, float(p_value))

    @classmethod
    def unpaired(cls, new: Sequence[Measurement], old: Sequence[Measurement], old_title: str) -> Self | None:
        """Compare all that each model was measured on by Fisher's exact test. Return None if one never was."""
        if not (new and old):
            return None
        both = [_pooled(new), _pooled(old)]
        counts = [(round(each.accuracy * each.n_independent), each.n_independent) for each in both]
        p_value = fisher_exact([[right, total - right] for right, total in counts], alternative="less").pvalue
        return cls(both[0], both[1].accuracy, old_title, float(p_value))

    @property
    def gain(self) -> float:
        return self.new.accuracy - self.old_accuracy

    @property
    def is_fall(self) -> bool:
        return self.p_value < SIGNIFICANCE and self.gain < 0

    def __str__(self) -> str:
        return f"{self.new}, against {self.old_accuracy:.1%} for {self.old_title}"


def _pooled(measurements: Sequence[Measurement]) -> Measurement:
    sizes = [each.n_samples for each in measurements]
    accuracy = float(np.average([each.accuracy for each in measurements], weights=sizes))
    n_independent = sum(each.n_independent for each in measurements)
    return Measurement(accuracy, sum(sizes), n_independent, "samples of its own, held out or cross-validated")
