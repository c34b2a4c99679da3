"""Standardising a table's columns, which is the alternative to scaling its rows to unit length."""

from dataclasses import dataclass

import numpy as np

from radpl._utils.values import Value

#: The ridge is this many times larger on standardised columns, because classes overlap more in tables than in images.
STANDARDISED_RIDGE = 100


@dataclass(frozen=True)
class Standardiser(Value):
    means: np.ndarray
    spreads: np.ndarray

    @classmethod
    def fit(cls, samples: np.ndarray) -> "Standardiser":
        """Estimate each column's mean and standard deviation.

        A column that varies only by rounding is divided by its largest absolute value instead.
        """
        peaks = np.abs(samples).max(axis=0).astype(np.float64)
        peaks[peaks == 0] = 1
        relative = samples / peaks  # keeps the squares of very large values in range
        spreads = relative.std(axis=0)
        return cls(peaks * relative.mean(axis=0), peaks * np.where(spreads > 1e-7, spreads, 1))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return ((samples - self.means) / self.spreads).astype(np.result_type(samples, np.float32), copy=False)
