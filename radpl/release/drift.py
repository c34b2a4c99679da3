"""Whether more new samples are unfamiliar than a model's calibration allows for."""

from dataclasses import dataclass

from scipy.stats import betabinom

#: The familiarity that this share of known samples falls under.
LEVEL = 0.05
#: Drift is at least this share of unfamiliar samples, which chance gives less often than the second figure.
DRIFT_SHARE, SIGNIFICANCE = 0.15, 0.01


@dataclass(frozen=True)
class Unfamiliar:
    """The count of unfamiliar samples in a batch."""

    count: int
    n_samples: int
    #: The samples that the model's familiarity was calibrated on.
    n_calibrated: int

    @property
    def share(self) -> float:
        return self.count / self.n_samples

    @property
    def is_drift(self) -> bool:
        """Whether more samples are unfamiliar than chance explains.

        The level is a rank among the calibration's samples, so with few of those its true share varies widely.
        """
        ranks = self.n_calibrated + 1
        chance = betabinom.sf(self.count - 1, self.n_samples, LEVEL * ranks, (1 - LEVEL) * ranks)
        return self.share >= DRIFT_SHARE and bool(chance < SIGNIFICANCE)

    def __str__(self) -> str:
        return f"{self.count} of {self.n_samples} ({self.share:.0%}) are unfamiliar, where {LEVEL:.0%} is usual"
