"""The work that all RA-DPL fits to one training set share, whatever their weights, and the choice of precision."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from radpl._utils.gram import Gram
from radpl._utils.parallel import map_threads
from radpl.solvers.batches import BATCH_MIN_ROWS, make_batches
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.filters import Preconditioner
from radpl.solvers.pair.start import Start
from radpl.solvers.pair.steps import Weights

#: float32 is worth a conversion only if multiplying all filters by the shared matrix takes more operations than this.
MIN_FLOAT32_WORK = 8e7
#: With more features than samples, each product reads all the samples, which is efficient only for a large batch.
WIDE_BATCH_MIN_ROWS = 640
#: The cost of solving for P in sample space (``wide_filters``) is cubic in a class's atoms. With more than FEW_ATOMS,
#: feature space is faster, unless the features number more than MANY_FEATURES or FAR_WIDER times the samples.
FEW_ATOMS, MANY_FEATURES, FAR_WIDER = 6, 2048, 4

#: What a batch gets of the shared inverse: its preconditioner, the N×N inverse itself when solving in sample space, or
#: None when solving directly.
Shared = Preconditioner | np.ndarray | None


class Problem:
    """One training set prepared for fitting: its batches, its Gram matrix, the starting point and the inverses."""

    def __init__(
        self,
        data: Grouped,
        n_atoms: int,
        rng: np.random.RandomState,
        n_jobs: int | None,
        *,
        dtype: type = np.float64,
        direct: bool = False,
        keep_inverses: bool = False,
    ) -> None:
        self.n_jobs, self._direct, self._keep_inverses = n_jobs, direct, keep_inverses
        samples: np.ndarray = data.samples.astype(dtype, copy=False)
        is_wide = _is_solved_among_samples(data, n_atoms)
        min_rows = WIDE_BATCH_MIN_ROWS if is_wide else BATCH_MIN_ROWS
        self.batches = make_batches(replace(data, samples=samples), n_jobs, min_rows)
        draws = rng.random_sample(len(samples))
        # XᵀX sums over all the samples, so it is computed from the more precise of the two copies.
        summed = samples if is_wide or samples.itemsize > data.samples.itemsize else data.samples
        # The Gram matrix's product releases the GIL, so it runs in parallel with the starting points' many small steps.
        work: list[Callable[[], Any]] = [partial(Gram.of, summed, n_jobs, may_be_dual=is_wide)]
        work += [partial(Start.of, batch, n_atoms, draws) for batch in self.batches]
        gram, *starts = map_threads(lambda piece: piece(), work, n_jobs)
        self.gram: Gram = replace(gram, samples=samples)
        self.starts: list[Start] = starts
        self._shared: dict[float, list[Shared]] = {}

    def shared(self, shift: float, weights: Weights) -> list[Shared]:
        """Return what each batch needs to solve for its filters when h is near ``shift``."""
        if self._direct or weights.alpha == 0 or not any(batch.is_small for batch in self.batches):
            return [None] * len(self.batches)
        if shift not in self._shared:
            if not self._keep_inverses:
                self._shared.clear()
            self._shared[shift] = self._invert(shift)
        return self._shared[shift]

    def _invert(self, shift: float) -> list[Shared]:
        if self.gram.is_dual:
            return [self.gram.matrix_inverse(shift)] * len(self.batches)
        inverse = self.gram.inverse(shift, self.gram.samples.dtype)
        return map_threads(
            lambda batch: Preconditioner.of(inverse, batch) if batch.is_small else None, self.batches, self.n_jobs
        )


def _is_solved_among_samples(data: Grouped, n_atoms: int) -> bool:
    """Return whether P is solved faster in sample space, by ``wide_filters``, than in feature space."""
    n_samples, n_features = data.samples.shape
    if n_samples >= n_features:
        return False
    has_few_atoms = min(n_atoms, np.bincount(data.labels).max()) <= FEW_ATOMS
    return has_few_atoms or n_features > min(MANY_FEATURES, FAR_WIDER * n_samples)


def working_precision(data: Grouped, n_atoms: int, candidates: Iterable[Weights]) -> type:
    """Return the float type in which to fit with each of these weights.

    It is float32 if that is numerically safe, and if the samples are already float32 or the problem is large.
    """
    n_samples, n_features = data.samples.shape
    sizes = np.bincount(data.labels)
    n_filters = np.minimum(sizes[sizes < n_features], n_atoms).sum()
    is_large = n_filters * n_features * min(n_samples, n_features) > MIN_FLOAT32_WORK
    if data.samples.dtype != np.float32 and not is_large:
        return np.float64
    with np.errstate(over="ignore"):
        energy = np.vecdot(data.samples, data.samples).sum(dtype=np.float64)
    return np.float32 if all(weights.suit_float32(energy, n_samples) for weights in candidates) else np.float64
