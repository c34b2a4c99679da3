"""RA-DPL in a kernel's feature space, using the steps of the linear pair. docs/method.md has the objective.

An l2,1 norm over the features has no meaning in that space, so a plain ridge on P replaces it. The linear systems for P
then differ between the classes only by a term of rank m, and one shared inverse reduces each to size m×m.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from math import ceil

import numpy as np
from scipy.linalg import cho_solve

from radpl._utils.gram import Gram
from radpl._utils.limits import check_array
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl._utils.values import Value
from radpl.solvers.batches import Batch
from radpl.solvers.kernel.gaussians import Kernel
from radpl.solvers.kernel.leave_one_out import class_bounds
from radpl.solvers.kernel.spans import JITTER, Span, jittered_root
from radpl.solvers.pair import steps
from radpl.solvers.pair.filters import Filters
from radpl.solvers.pair.neighbours import Neighbours
from radpl.solvers.pair.solution import add_terms, by_term
from radpl.solvers.pair.start import Start, starting_factors
from radpl.solvers.pair.steps import State, Weights

#: α is set to the weight u of a well-coded sample of the class itself. A filter then treats the rest of its class as it
#: treats the other classes, so a large class can be solved in chunks whose reconstructions add up.
ATOM_LENGTH, SMOOTHING = 0.09, 0.2
ALPHA = ATOM_LENGTH / (2 * SMOOTHING)
#: A round costs m³, so a class is solved in chunks once it has more samples than the first number (with an atom per
#: sample) or the second (with fewer atoms).
CHUNK_SAMPLES, WHOLE_CLASS_SAMPLES = 64, 500
BATCH_ROWS = 512
TERMS = ("reconstruction", "coding", "suppression", "locality")


@dataclass(eq=False)
class KernelPair(Value):
    """A fitted dictionary pair in a kernel's feature space."""

    kernel: Kernel
    #: The training samples that new samples are compared with, as the kernel's ``points``, sorted by class.
    landmarks: np.ndarray
    #: For each class, its atoms as linear combinations of its own landmarks, shape (atoms, landmarks of the class).
    atoms: list[np.ndarray]
    #: P, shape (total atoms, landmarks), which multiplies a sample's kernel row.
    filters: np.ndarray
    objective_terms: dict[str, np.ndarray]

    def __post_init__(self) -> None:
        """Precompute, for each class, the slices of its atoms and of its landmarks, and DᵀD."""
        largest = max(atoms.shape[1] for atoms in self.atoms)
        check_array("its kernel", (largest, largest), np.float64, self.filters.nbytes)
        self.atom_classes = np.repeat(np.arange(len(self.atoms)), [len(atoms) for atoms in self.atoms])
        self._landmarks, self._filters = (
            each.astype(np.float64, copy=False) for each in (self.landmarks, self.filters)
        )
        self.by_class = []
        bounds = np.cumsum([(0, 0), *(atoms.shape for atoms in self.atoms)], axis=0)
        for atoms, (starts, stops) in zip(self.atoms, pairwise(bounds), strict=True):
            own_atoms, own_landmarks = map(slice, starts, stops)
            landmarks = self._landmarks[own_landmarks]
            self.by_class.append((own_atoms, own_landmarks, atoms @ self.kernel(landmarks, landmarks) @ atoms.T))

    def residuals(self, X: np.ndarray) -> np.ndarray:
        return self.residuals_of(self.kernel.rows(X, self._landmarks))

    def residuals_of(self, rows: np.ndarray) -> np.ndarray:
        """Return ‖y − DPy‖² = 1 − 2(Py)ᵀDᵀy + (Py)ᵀDᵀD(Py) for each class, given the samples' kernel rows."""
        codes, gains = rows @ self._filters.T, np.empty((len(rows), len(self.atoms)))
        for index, (own_atoms, own_landmarks, overlaps) in enumerate(self.by_class):
            own = codes[:, own_atoms]
            gains[:, index] = np.vecdot(own, 2 * rows[:, own_landmarks] @ self.atoms[index].T - own @ overlaps)
        return 1 - gains

    def gradient(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the gradient of a weighted sum of the classes' residuals, at each of the kernel's ``points``."""
        rows = self.kernel(points, self._landmarks)
        codes = rows @ self._filters.T
        by_codes, by_rows = np.empty_like(codes), np.zeros_like(rows)
        for index, (own_atoms, own_landmarks, overlaps) in enumerate(self.by_class):
            own, atoms, factors = codes[:, own_atoms], self.atoms[index], 2 * weights[:, [index]]
            by_codes[:, own_atoms] = factors * (own @ overlaps - rows[:, own_landmarks] @ atoms.T)
            by_rows[:, own_landmarks] = -factors * (own @ atoms)
        return self.kernel.gradient(points, self._landmarks, by_rows + by_codes @ self._filters)

    def mixtures(self, X: np.ndarray, label: int) -> np.ndarray:
        """Return the weight of each of a class's landmarks in that class's reconstruction DPy of each sample."""
        own_atoms, _, _ = self.by_class[label]
        return self.kernel.rows(X, self._landmarks) @ self._filters[own_atoms].T @ self.atoms[label]


@dataclass(frozen=True)
class KernelProblem:
    kernel: Kernel
    #: The training samples, sorted by class, and their class indices.
    points: np.ndarray
    labels: np.ndarray
    landmark_rows: np.ndarray
    span: Span
    beta: float
    #: One uniform random number per sample, which breaks ties in the choice of the starting atoms.
    draws: np.ndarray


@dataclass(frozen=True)
class _Chunk:
    """The samples of one class that are solved together: all of a small class, or a piece of a large one."""

    label: int
    rows: np.ndarray
    n_atoms: int


class _ClassPair:
    """Joins the pairs of one class's chunks, with their atoms written as combinations of the class's landmarks."""

    def __init__(self, problem: KernelProblem, chunks: list[_Chunk], n_atoms: int | None) -> None:
        self.problem = problem
        self.rows = problem.landmark_rows[problem.labels[problem.landmark_rows] == chunks[0].label]
        self.atoms: list[np.ndarray] = []
        self.filters: list[np.ndarray] = []
        #: If the chunks have more atoms than the class may keep, this matrix projects them on the atoms that it keeps.
        self.folding = None
        count = min(n_atoms or len(self.rows), len(self.rows))
        if sum(chunk.n_atoms for chunk in chunks) > count:
            atoms, self.folding = self._principal_atoms(count)
            self.atoms, self.filters = [atoms], [np.zeros((count, problem.span.width))]

    def add(self, chunk: _Chunk, atoms: np.ndarray, filters: np.ndarray) -> None:
        atoms = self._on_landmarks(chunk, atoms)
        if self.folding is None:
            self.atoms.append(atoms)
            self.filters.append(filters)
        else:
            self.filters[0] += (atoms @ self.folding).T @ filters

    def _principal_atoms(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the landmarks' leading principal directions at unit length, and each landmark's coordinates."""
        energies, vectors = np.linalg.eigh(self._root @ self._root.T)
        lengths, vectors = np.sqrt(np.maximum(energies[-count:], JITTER)), vectors[:, -count:]
        return (vectors / lengths).T, vectors * lengths

    def _on_landmarks(self, chunk: _Chunk, atoms: np.ndarray) -> np.ndarray:
        """Project atoms that are combinations of a chunk's samples onto the span of the class's landmarks."""
        if len(self.problem.landmark_rows) == len(self.problem.points):
            return np.pad(atoms, [(0, 0), (chunk.rows[0] - self.rows[0], self.rows[-1] - chunk.rows[-1])])
        points = self.problem.points
        overlaps = atoms @ self.problem.kernel(points[chunk.rows], points[self.rows])
        return cho_solve((self._root, True), overlaps.T, check_finite=False).T

    @cached_property
    def _root(self) -> np.ndarray:
        landmarks = self.problem.points[self.rows]
        return np.asfortranarray(jittered_root(self.problem.kernel(landmarks, landmarks)))


def solve_kernel_pair(
    problem: KernelProblem, n_atoms: int | None, max_iter: int, sizes: np.ndarray, n_jobs: int | None
) -> KernelPair:
    """Fit the kernel pair. ``n_atoms`` is None for an atom per sample, and no class gets more atoms than landmarks.

    ``sizes`` are the class sizes that decide which classes are solved in chunks. A cross-validation fold is given the
    sizes of the full fit, so that its residuals come from the same kind of pair.
    """
    bounds = list(pairwise(class_bounds(problem.labels)))
    is_chunked = sizes > CHUNK_SAMPLES
    if n_atoms is not None:
        is_chunked &= (sizes <= n_atoms) | (sizes > WHOLE_CLASS_SAMPLES)
    classes = [_chunks(label, np.arange(*bounds[label]), n_atoms, chunked) for label, chunked in enumerate(is_chunked)]
    pairs = [_ClassPair(problem, chunks, n_atoms) for chunks in classes]
    # With chunks, only P is solved: the steps for S and D would mistake a chunk's reconstruction for the whole.
    rounds = None if is_chunked.any() else max_iter
    with track("Fitting", len(problem.labels)) as advance:

        def solve(group: list[list[_Chunk]]) -> list[list[dict[str, float]]]:
            histories = []
            for batch in _batches([chunk for chunks in group for chunk in chunks]):
                atoms, filters, history = _solve_batch(problem, batch, rounds)
                for chunk, own_atoms, own_filters in zip(batch, atoms, filters, strict=True):
                    pairs[chunk.label].add(chunk, own_atoms, own_filters)
                    advance(len(chunk.rows))
                histories.append(history)
            return histories

        histories = [history for found in map_threads(solve, _groups(classes), n_jobs) for history in found]
    filters = problem.span.as_filters(np.concatenate([filters for pair in pairs for filters in pair.filters]))
    return KernelPair(
        problem.kernel,
        problem.points[problem.landmark_rows],
        [np.concatenate(pair.atoms) for pair in pairs],
        filters.astype(problem.points.dtype, copy=False),
        by_term([add_terms(list(terms)) for terms in zip(*histories, strict=True)]),
    )


def _chunks(label: int, rows: np.ndarray, n_atoms: int | None, is_chunked: bool) -> list[_Chunk]:
    if not is_chunked:
        return [_Chunk(label, rows, min(n_atoms or len(rows), len(rows)))]
    return [_Chunk(label, chunk, len(chunk)) for chunk in np.array_split(rows, ceil(len(rows) / CHUNK_SAMPLES))]


def _groups(classes: list[list[_Chunk]]) -> Iterator[list[list[_Chunk]]]:
    """Yield the tasks for the threads. Each is one large class, or several small classes of equal size."""

    def size(chunks: list[_Chunk]) -> int:
        return sum(len(chunk.rows) for chunk in chunks)

    for rows, alike in groupby(sorted(classes, key=size, reverse=True), size):
        yield from _runs(list(alike), rows)


def _batches(chunks: list[_Chunk]) -> Iterator[list[_Chunk]]:
    def shape(chunk: _Chunk) -> tuple[int, int]:
        return len(chunk.rows), chunk.n_atoms

    for (rows, _), alike in groupby(sorted(chunks, key=shape), shape):
        yield from _runs(list(alike), rows)


def _runs(items: list, rows_each: int) -> list[list]:
    length = ceil(BATCH_ROWS / rows_each)
    return [items[start : start + length] for start in range(0, len(items), length)]


def _solve_batch(
    problem: KernelProblem, chunks: list[_Chunk], rounds: int | None
) -> tuple[np.ndarray, np.ndarray, list[dict[str, float]]]:
    """Solve a batch of chunks of equal shape, and return their atoms, their filters and the objective's terms.

    The atoms are combinations of each chunk's samples, and the filters are combinations of the span's regressors. If
    ``rounds`` is None, there is one step for P and the atoms keep their starting values.
    """
    rows = np.stack([chunk.rows for chunk in chunks])
    weights = Weights(ALPHA, problem.beta, 0.0, ATOM_LENGTH, SMOOTHING, filter_smoothing=1.0)
    points, regressors = problem.points[rows], problem.span.regressors(rows)
    leverage, coordinates = problem.span.leverage(rows, regressors), jittered_root(problem.kernel(points, points))
    # The steps see a chunk in its own m coordinates, where the leverage stands in for the Gram matrix of all samples.
    batch = Batch(np.arange(len(chunks)), slice(0), coordinates, coordinates, np.zeros_like(coordinates[:, :1]), 0)
    start = Start(*starting_factors(coordinates, chunks[0].n_atoms, problem.draws[rows]), Neighbours.fit(coordinates))
    state = State.start(batch, start, Gram(coordinates, leverage, is_dual=False), weights)
    history = []
    for _ in range(rounds or 1):
        _update_filters(state, weights)
        if rounds:
            steps.update_codes(state)
            steps.update_atoms(state, weights)
        steps.update_norm_weights(state, weights)
        steps.update_neighbours(state)
        terms = steps.objective_terms(state, weights)
        history.append({name: terms[name] for name in TERMS})
    return np.linalg.solve(coordinates.mT, state.atoms.mT).mT, state.filters.rows @ regressors, history


def _update_filters(state: State, weights: Weights) -> None:
    """Take the exact step for P = M·(the chunk's regressors), by the Woodbury identity. ``state.filters`` holds M."""
    system, gram = steps.filter_system(state, weights), state.filters.gram
    core = weights.alpha * np.eye(state.batch.size) + system.curvature @ gram.matrix
    mixtures = np.linalg.solve(core, system.pull).mT
    state.filters = Filters(mixtures, gram, mixtures @ gram.matrix)
    state.projections = state.filters.image.mT
