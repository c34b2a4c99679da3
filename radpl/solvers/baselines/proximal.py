"""The l1 solvers that the baselines share. Each codes a whole matrix of samples at once."""

from collections.abc import Callable

import numpy as np

from radpl.solvers.batches import row_dots

ArrayMap = Callable[[np.ndarray], np.ndarray]


def shrink(values: np.ndarray, threshold: float | np.ndarray) -> np.ndarray:
    """Soft-threshold the values, which is the proximal map of threshold·‖·‖₁."""
    return values - np.maximum(np.minimum(values, threshold), -threshold)


def into_ball(atoms: np.ndarray) -> np.ndarray:
    """Project each atom onto the unit ball."""
    return atoms / np.sqrt(np.maximum(row_dots(atoms, atoms), 1))


def top_eigenvalue(rows: np.ndarray) -> float:
    """Estimate the largest eigenvalue of rows·rowsᵀ by power iteration, plus a safety margin for use in step sizes."""
    vector = rows[np.vecdot(rows, rows).argmax()]
    for _ in range(30):
        vector = rows @ (vector / (np.linalg.norm(vector) or 1)) @ rows
    return 1.05 * float(np.linalg.norm(vector)) + 1e-12


def fista(
    start: np.ndarray, gradient: ArrayMap, prox: ArrayMap, lipschitz: float | np.ndarray, steps: int
) -> np.ndarray:
    """Run accelerated proximal gradient descent (Beck and Teboulle), and return the last iterate.

    ``prox`` is the proximal map for the step size 1 / ``lipschitz``, which may be one number per row. ``gradient`` and
    ``prox`` must return new arrays.
    """
    current, point, momentum = start, start, 1.0
    for _ in range(steps):
        moved = gradient(point)
        moved *= -1 / lipschitz
        moved += point
        previous, current = current, prox(moved)
        previous_momentum, momentum = momentum, (1 + (1 + 4 * momentum**2) ** 0.5) / 2
        point = np.subtract(current, previous, out=moved)
        point *= (previous_momentum - 1) / momentum
        point += current
    return current


def fista_l1(
    start: np.ndarray, gradient: ArrayMap, lam: float, lipschitz: float | np.ndarray, steps: int
) -> np.ndarray:
    """Run FISTA on a quadratic with an l1 penalty. FISTA can overshoot, in which case ``start`` is returned."""
    found = fista(start, gradient, lambda codes: shrink(codes, lam / lipschitz), lipschitz, steps)
    change = quadratic_change(gradient, start, found) + lam * (np.abs(found) - np.abs(start)).sum()
    return found if change <= 0 else start


def quadratic_change(gradient: ArrayMap, start: np.ndarray, end: np.ndarray) -> float:
    """Return f(end) − f(start) for a quadratic f, from its gradient at the midpoint."""
    return float(np.vdot(gradient((start + end) / 2), end - start))


class Lasso:
    """Solves min ½‖x − sD‖² + λ‖s‖₁ for one dictionary and any number of samples, by over-relaxed ADMM.

    Atoms of faces are nearly parallel, so FISTA needs thousands of steps where ADMM needs dozens.
    """

    RELAXATION = 1.8
    #: The typical size of a code entry for unit-length samples. ADMM's penalty is λ divided by it.
    TYPICAL_CODE = 0.03

    def __init__(self, atoms: np.ndarray, lam: float) -> None:
        self.atoms, self.lam = atoms, lam
        exact = atoms.astype(np.float64)
        penalty = lam / self.TYPICAL_CODE
        if len(atoms) > atoms.shape[1]:
            ridge = np.linalg.solve(exact.T @ exact + penalty * np.eye(atoms.shape[1]), exact.T)
        else:
            ridge = np.linalg.solve(exact @ exact.T + penalty * np.eye(len(atoms)), exact).T
        self._ridge = ridge.astype(atoms.dtype, order="C")
        # One square matrix is cheaper to apply than its two factors, unless they are thin.
        self._square = (exact @ ridge).astype(atoms.dtype) if len(atoms) < 2 * atoms.shape[1] else None

    def codes(self, X: np.ndarray, steps: int) -> np.ndarray:
        X = X.astype(self.atoms.dtype, copy=False)
        state = X @ self._ridge
        fitted = state.copy()
        for _ in range(steps):
            dual = state.clip(-self.TYPICAL_CODE, self.TYPICAL_CODE)
            reflected = state - dual
            reflected -= dual
            dual += reflected @ self.atoms @ self._ridge if self._square is None else reflected @ self._square
            dual -= fitted
            dual *= self.RELAXATION
            state -= dual
        return shrink(state, self.TYPICAL_CODE)

    def costs(self, X: np.ndarray, codes: np.ndarray) -> np.ndarray:
        errors = X - codes @ self.atoms
        return 0.5 * np.vecdot(errors, errors) + self.lam * np.abs(codes).sum(axis=1)

    def improve(self, X: np.ndarray, codes: np.ndarray, steps: int) -> np.ndarray:
        """Return new codes for the samples where they cost less than ``codes``, and the old codes for the rest."""
        found = self.codes(X, steps)
        return np.where((self.costs(X, found) < self.costs(X, codes))[:, None], found, codes)
