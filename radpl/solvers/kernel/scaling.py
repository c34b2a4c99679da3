"""Standardising a table's columns, as the other way to scale its rows."""

from dataclasses import dataclass

import numpy as np

from radpl._utils.values import Value

#: The ridge is this many times larger on standardised columns, as a table's classes overlap more than images' do.
STANDARDISED_RIDGE = 100


@dataclass(frozen=True)
class Standardiser(Value):
    means: np.ndarray
    spreads: np.ndarray

    @classmethod
    def fit(cls, samples: np.ndarray) -> "Standardiser":
        """A column that varies by rounding alone keeps its scale."""
        peaks = np.abs(samples).max(axis=0).astype(np.float64)
        peaks[peaks == 0] = 1
        relative = samples / peaks  # keeps the squares of very large values in range
        spreads = relative.std(axis=0)
        return cls(peaks * relative.mean(axis=0), peaks * np.where(spreads > 1e-7, spreads, 1))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return ((samples - self.means) / self.spreads).astype(np.result_type(samples, np.float32), copy=False)
