"""RA-DPL in a kernel's space, with the steps of the linear pair. docs/method.md has the objective.

An l2,1 norm over the features has no meaning here, so a plain ridge on P takes its place. The linear system for P
then differs between the classes only by rank m, and one inverse for all turns it into an m×m system.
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

#: α equals the weight of a well-coded sample of the class itself. A filter then treats the rest of its class
#: as it treats the other classes, so a class can be solved in parts whose reconstructions add up.
ATOM_LENGTH, SMOOTHING = 0.09, 0.2
ALPHA = ATOM_LENGTH / (2 * SMOOTHING)
#: A round costs m³. A class is solved in parts once it is larger than this with an atom per sample, or with fewer.
PART_SAMPLES, WHOLE_CLASS_SAMPLES = 64, 500
BATCH_ROWS = 512
TERMS = ("reconstruction", "coding", "suppression", "locality")


@dataclass(eq=False)
class KernelPair(Value):
    kernel: Kernel
    #: The training samples that new ones are compared with, as the kernel's points and sorted by class.
    landmarks: np.ndarray
    #: For each class, its atoms as mixtures of its own landmarks: (atoms, landmarks of the class).
    atoms: list[np.ndarray]
    #: P, (total atoms, landmarks), which multiplies a sample's kernel row.
    filters: np.ndarray
    objective_terms: dict[str, np.ndarray]

    def __post_init__(self) -> None:
        """Precompute, for each class, where its atoms and landmarks are, and DᵀD."""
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
        """‖y − DPy‖² = 1 − 2(Py)ᵀDᵀy + (Py)ᵀDᵀD(Py), for samples with these kernel rows."""
        codes, gains = rows @ self._filters.T, np.empty((len(rows), len(self.atoms)))
        for index, (own_atoms, own_landmarks, overlaps) in enumerate(self.by_class):
            own = codes[:, own_atoms]
            gains[:, index] = np.vecdot(own, 2 * rows[:, own_landmarks] @ self.atoms[index].T - own @ overlaps)
        return 1 - gains

    def mixtures(self, X: np.ndarray, label: int) -> np.ndarray:
        """The weight of each landmark of a class in its DPy."""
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
    #: One uniform number per sample, to settle ties among starting atoms.
    draws: np.ndarray


@dataclass(frozen=True)
class _Part:
    label: int
    rows: np.ndarray
    n_atoms: int


class _ClassPair:
    """Joins the pairs of one class's parts, with their atoms written as mixtures of the class's landmarks."""

    def __init__(self, problem: KernelProblem, parts: list[_Part], n_atoms: int | None) -> None:
        self.problem = problem
        self.rows = problem.landmark_rows[problem.labels[problem.landmark_rows] == parts[0].label]
        self.atoms: list[np.ndarray] = []
        self.filters: list[np.ndarray] = []
        #: If the parts have more atoms than the class may keep, this gives their codes on those that it keeps.
        self.folding = None
        if sum(part.n_atoms for part in parts) > (count := min(n_atoms or len(self.rows), len(self.rows))):
            atoms, self.folding = self._principal_atoms(count)
            self.atoms, self.filters = [atoms], [np.zeros((count, problem.span.width))]

    def add(self, part: _Part, atoms: np.ndarray, filters: np.ndarray) -> None:
        atoms = self._on_landmarks(part, atoms)
        if self.folding is None:
            self.atoms.append(atoms)
            self.filters.append(filters)
        else:
            self.filters[0] += (atoms @ self.folding).T @ filters

    def _principal_atoms(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The landmarks' leading directions at unit length, and each landmark's coordinates along them."""
        energies, vectors = np.linalg.eigh(self._root @ self._root.T)
        lengths, vectors = np.sqrt(np.maximum(energies[-count:], JITTER)), vectors[:, -count:]
        return (vectors / lengths).T, vectors * lengths

    def _on_landmarks(self, part: _Part, atoms: np.ndarray) -> np.ndarray:
        """The nearest mixtures of the landmarks, for atoms that are mixtures of the part's samples."""
        if len(self.problem.landmark_rows) == len(self.problem.points):
            return np.pad(atoms, [(0, 0), (part.rows[0] - self.rows[0], self.rows[-1] - part.rows[-1])])
        points = self.problem.points
        overlaps = atoms @ self.problem.kernel(points[part.rows], points[self.rows])
        return cho_solve((self._root, True), overlaps.T, check_finite=False).T

    @cached_property
    def _root(self) -> np.ndarray:
        landmarks = self.problem.points[self.rows]
        return np.asfortranarray(jittered_root(self.problem.kernel(landmarks, landmarks)))


def solve_kernel_pair(
    problem: KernelProblem, n_atoms: int | None, max_iter: int, sizes: np.ndarray, n_jobs: int | None
) -> KernelPair:
    """``n_atoms`` is None for an atom per sample. No class gets more atoms than it has landmarks.

    The classes' ``sizes`` decide which are solved in parts. A fold is given those of the fit that it stands for, or
    its residuals would be those of another kind of pair.
    """
    bounds = list(pairwise(class_bounds(problem.labels)))
    is_parted = sizes > PART_SAMPLES
    if n_atoms is not None:
        is_parted &= (sizes <= n_atoms) | (sizes > WHOLE_CLASS_SAMPLES)
    classes = [_parts(label, np.arange(*bounds[label]), n_atoms, parted) for label, parted in enumerate(is_parted)]
    pairs = [_ClassPair(problem, parts, n_atoms) for parts in classes]
    # The steps for S and D would take a part's share of a reconstruction for the whole.
    rounds = None if is_parted.any() else max_iter
    with track("Fitting", len(problem.labels)) as advance:

        def solve(group: list[list[_Part]]) -> list[list[dict[str, float]]]:
            histories = []
            for batch in _batches([part for parts in group for part in parts]):
                atoms, filters, history = _solve_batch(problem, batch, rounds)
                for part, own_atoms, own_filters in zip(batch, atoms, filters, strict=True):
                    pairs[part.label].add(part, own_atoms, own_filters)
                    advance(len(part.rows))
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


def _parts(label: int, rows: np.ndarray, n_atoms: int | None, is_parted: bool) -> list[_Part]:
    if not is_parted:
        return [_Part(label, rows, min(n_atoms or len(rows), len(rows)))]
    return [_Part(label, part, len(part)) for part in np.array_split(rows, ceil(len(rows) / PART_SAMPLES))]


def _groups(classes: list[list[_Part]]) -> Iterator[list[list[_Part]]]:
    """The work of one thread at a time: a large class, or several small ones of one size."""

    def size(parts: list[_Part]) -> int:
        return sum(len(part.rows) for part in parts)

    for rows, alike in groupby(sorted(classes, key=size, reverse=True), size):
        yield from _runs(list(alike), rows)


def _batches(parts: list[_Part]) -> Iterator[list[_Part]]:
    def shape(part: _Part) -> tuple[int, int]:
        return len(part.rows), part.n_atoms

    for (rows, _), alike in groupby(sorted(parts, key=shape), shape):
        yield from _runs(list(alike), rows)


def _runs(items: list, rows_each: int) -> list[list]:
    length = ceil(BATCH_ROWS / rows_each)
    return [items[start : start + length] for start in range(0, len(items), length)]


def _solve_batch(
    problem: KernelProblem, parts: list[_Part], rounds: int | None
) -> tuple[np.ndarray, np.ndarray, list[dict[str, float]]]:
    """Atoms as mixtures of each part's samples, filters as mixtures of regressors, and the objective's terms.

    With no ``rounds`` there is one step for P, and the atoms stay as they start.
    """
    rows = np.stack([part.rows for part in parts])
    weights = Weights(ALPHA, problem.beta, 0.0, ATOM_LENGTH, SMOOTHING, filter_smoothing=1.0)
    points, regressors = problem.points[rows], problem.span.regressors(rows)
    leverage, coordinates = problem.span.leverage(rows, regressors), jittered_root(problem.kernel(points, points))
    # The steps see a part in its own m coordinates, where the leverage stands for the Gram matrix of all samples.
    batch = Batch(np.arange(len(parts)), slice(0), coordinates, coordinates, np.zeros_like(coordinates[:, :1]), 0)
    start = Start(*starting_factors(coordinates, parts[0].n_atoms, problem.draws[rows]), Neighbours.fit(coordinates))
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
    """The exact step for P = M·(the part's regressors), by the Woodbury identity. ``state.filters`` holds M."""
    system, gram = steps.filter_system(state, weights), state.filters.gram
    core = weights.alpha * np.eye(state.batch.size) + system.curvature @ gram.matrix
    mixtures = np.linalg.solve(core, system.pull).mT
    state.filters = Filters(mixtures, gram, mixtures @ gram.matrix)
    state.projections = state.filters.image.mT
