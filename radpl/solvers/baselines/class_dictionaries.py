"""What DLSI, COPAR, FDDL and LRSDL share: their starting point, their layout, and the steps for codes and atoms."""

from dataclasses import dataclass

import numpy as np

from radpl._utils.gram import unit_rows
from radpl._utils.parallel import map_threads
from radpl.solvers.baselines.proximal import (
    ArrayMap,
    Lasso,
    fista,
    fista_l1,
    into_ball,
    quadratic_change,
    top_eigenvalue,
)
from radpl.solvers.batches import squared_norm
from radpl.solvers.sweeps import sweep_atoms

START_ROUNDS = 5
LASSO_STEPS = 40
ATOM_STEPS = 20
CODE_STEPS = 30
GROUP_ROWS = 160


@dataclass
class ClassDictionaries:
    #: Each class's atoms, shape (classes, k, n). A class with fewer than k samples is padded with atoms that stay zero.
    atoms: np.ndarray
    #: The atoms that all classes share, shape (shared atoms, n).
    shared: np.ndarray
    #: One array per class, with a row per sample.
    codes: list[np.ndarray]
    history: list[float]


def drawn_atoms(samples: np.ndarray, count: int, rng: np.random.RandomState) -> np.ndarray:
    """Return up to ``count`` samples, drawn without replacement and scaled to unit length."""
    return unit_rows(samples[rng.permutation(len(samples))[:count]]) if count else samples[:0]


def l1_dictionary(X: np.ndarray, atoms: np.ndarray, lam: float) -> tuple[np.ndarray, np.ndarray]:
    """Return D and S after a few rounds that lower ½‖X − SD‖² + λ‖S‖₁, starting from ``atoms``."""
    codes = np.zeros((len(X), len(atoms)), X.dtype)
    for _ in range(START_ROUNDS):
        codes = Lasso(atoms, lam).improve(X, codes, LASSO_STEPS)
        atoms = sweep_atoms(atoms, codes.T @ codes, codes.T @ X)
    return atoms, codes


def start_dictionaries(
    classes: list[np.ndarray],
    n_atoms: int,
    n_shared: int,
    lam: float,
    rng: np.random.RandomState,
    n_jobs: int | None,
) -> ClassDictionaries:
    """Learn starting atoms and codes for each class on its own samples, and the shared atoms on all samples.

    The shared codes start at zero, because learning the classes on the shared atoms' residual costs accuracy.
    """
    everything = np.concatenate(classes)
    shared, _ = l1_dictionary(everything, drawn_atoms(everything, n_shared, rng), lam)
    count = min(n_atoms, max(map(len, classes)))
    starts = [np.pad(drawn_atoms(rows, count, rng), ((0, max(count - len(rows), 0)), (0, 0))) for rows in classes]
    learned = map_threads(lambda pair: l1_dictionary(*pair, lam), zip(classes, starts, strict=True), n_jobs)
    atoms, codes = zip(*learned, strict=True)
    return ClassDictionaries(np.stack(atoms), shared, list(codes), [])


def padded_codes(model: ClassDictionaries) -> list[np.ndarray]:
    """Pad each class's codes with zeros, so that they are codes on the atoms of all classes."""
    n_classes, count, _ = model.atoms.shape
    return [
        np.pad(codes, ((0, 0), (index * count, (n_classes - 1 - index) * count)))
        for index, codes in enumerate(model.codes)
    ]


def improve_codes(
    codes: list[np.ndarray],
    atoms: np.ndarray,
    class_gradients: list[ArrayMap],
    lam: float,
    lipschitz: list[float],
    n_jobs: int | None,
) -> list[np.ndarray]:
    """Improve each class's codes S by FISTA. The gradient of the smooth term is SDDᵀ + class_gradient(S).

    Several classes are solved together, since the product with all the atoms is inefficient for the few rows of one.
    """
    sizes = np.array([len(block) for block in codes])

    def improve(group: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum(sizes[group])[:-1]

        def gradient(point: np.ndarray) -> np.ndarray:
            slope = point @ atoms @ atoms.T
            for index, part, rows in zip(group, np.split(slope, ends), np.split(point, ends), strict=True):
                part += class_gradients[index](rows)
            return slope

        bounds = np.repeat(np.array(lipschitz, atoms.dtype)[group], sizes[group])[:, None]
        start = np.concatenate([codes[index] for index in group])
        return np.split(fista_l1(start, gradient, lam, bounds, CODE_STEPS), ends)

    groups = np.array_split(np.arange(len(codes)), min(len(codes), -(-sizes.sum() // GROUP_ROWS)))
    return [block for blocks in map_threads(improve, groups, n_jobs) for block in blocks]


def incoherence(blocks: list[np.ndarray]) -> float:
    """Return the sum of ‖DᵢDⱼᵀ‖² over the pairs of blocks i < j."""
    atoms = np.concatenate(blocks).astype(np.float64)
    return (squared_norm(atoms.T @ atoms) - sum(squared_norm(block @ block.T) for block in blocks)) / 2


class IncoherentSteps:
    """Steps for one block of atoms at a time, which lower ½tr(DᵀFD) − tr(DᵀE) + (η/2)‖D·othersᵀ‖² under ‖dⱼ‖ ≤ 1."""

    def __init__(self, atoms: np.ndarray, eta: float) -> None:
        self.eta, self.scatter, self.bound = eta, atoms.T @ atoms, top_eigenvalue(atoms)

    def improve(self, block: np.ndarray, usage: np.ndarray, targets: np.ndarray) -> None:
        """Update ``block`` in place; F is ``usage`` and E is ``targets``."""
        self.scatter -= block.T @ block

        def gradient(atoms: np.ndarray) -> np.ndarray:
            return usage @ atoms - targets + self.eta * (atoms @ self.scatter)

        lipschitz = float(np.linalg.norm(usage, 2)) + self.eta * self.bound + 1e-12
        found = fista(block, gradient, into_ball, lipschitz, ATOM_STEPS)
        if quadratic_change(gradient, block, found) < 0:
            block[:] = found
        self.scatter += block.T @ block
