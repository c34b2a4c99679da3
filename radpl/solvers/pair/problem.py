"""What RA-DPL's fits to one training set share, whatever their weights, and the precision that they run in."""

from collections.abc import Callable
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

#: Multiplications in one product of all filters with the shared matrix, below which float32 saves nothing worth having.
MIN_FLOAT32_WORK = 8e7
#: With more features than samples, each product reads all the samples, which only a large batch makes up for.
WIDE_BATCH_MIN_ROWS = 640
#: The search among the samples costs the cube of a class's atoms. With more than this many, the search among the
#: features is quicker, unless those are more than the second figure, or that many times the samples.
FEW_ATOMS, MANY_FEATURES, FAR_WIDER = 6, 2048, 4

#: A batch's part of the shared inverse, the N×N inverse itself for wide data, or nothing for a direct solution.
Shared = Preconditioner | np.ndarray | None


class Problem:
    """The batches, the Gram matrix, the start and the inverses."""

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
        # XᵀX adds up all the samples, so it keeps what precision they came in.
        summed = samples if is_wide or samples.itemsize > data.samples.itemsize else data.samples
        # The Gram matrix is a product that frees the GIL, so it runs beside the starts' small steps.
        work: list[Callable[[], Any]] = [partial(Gram.of, summed, n_jobs, may_be_dual=is_wide)]
        work += [partial(Start.of, batch, n_atoms, draws) for batch in self.batches]
        gram, *starts = map_threads(lambda piece: piece(), work, n_jobs)
        self.gram: Gram = replace(gram, samples=samples)
        self.starts: list[Start] = starts
        self._shared: dict[float, list[Shared]] = {}

    def shared(self, shift: float, weights: Weights) -> list[Shared]:
        """What each batch needs to solve for its filters, when h is near ``shift``."""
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
    n_samples, n_features = data.samples.shape
    if n_samples >= n_features:
        return False
    has_few_atoms = min(n_atoms, np.bincount(data.labels).max()) <= FEW_ATOMS
    return has_few_atoms or n_features > min(MANY_FEATURES, FAR_WIDER * n_samples)


def working_precision(data: Grouped, n_atoms: int, weights: Weights) -> type:
    """float32 where it is safe, and either the samples come in it or it is worth the conversion."""
    n_samples, n_features = data.samples.shape
    sizes = np.bincount(data.labels)
    n_filters = np.minimum(sizes[sizes < n_features], n_atoms).sum()
    is_large = n_filters * n_features * min(n_samples, n_features) > MIN_FLOAT32_WORK
    if data.samples.dtype != np.float32 and not is_large:
        return np.float64
    with np.errstate(over="ignore"):
        energy = np.vecdot(data.samples, data.samples).sum(dtype=np.float64)
    return np.float32 if weights.suit_float32(energy, n_samples) else np.float64
