"""RA-DPL in plain NumPy, to copy and change. docs/method.md has the objective, and the numbers are the paper's.

Put a copy beside params.yaml, and add `plain_radpl.PlainRADPL` to an experiment's `methods`. It gives the same model as
`RADPL` with the same settings, but chooses none of them. Samples are in columns, as in the paper.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.linalg import inv, lstsq, norm, solve
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.preprocessing import normalize
from sklearn.utils import check_random_state

Matrix = np.ndarray


def smoothed_norms(columns: Matrix, e: float) -> Matrix:
    """Return ⟨x⟩ₑ = √(‖x‖² + e²) for each column. Their sum is a smoothed l2,1 norm."""
    return np.sqrt((columns**2).sum(axis=0) + e**2)


def start(Z: Matrix, k: int, rng: np.random.RandomState) -> tuple[Matrix, Matrix]:
    """Return unit atoms D and codes S ≥ 0: samples that differ widely, refined by semi-non-negative factorisation."""
    rest = Z * np.sqrt(1 + 1e-4 * rng.random_sample(Z.shape[1]))  # all samples tie for the first pivot
    if k >= Z.shape[1]:
        return Z, np.eye(Z.shape[1])
    pivots = []
    for _ in range(k):
        pivots.append(norm(rest, axis=0).argmax())
        direction = normalize(rest[:, pivots[-1:]], axis=0)
        rest = rest - direction @ (direction.T @ rest)
    D = Z[:, pivots]
    S = np.maximum(lstsq(D, Z)[0], 0)
    for _ in range(10):
        for j in range(k):
            S[j] = np.maximum(S[j] + D[:, j] @ (Z - D @ S), 0)
        D = lstsq(S.T, Z.T)[0].T
        D, S = normalize(D, axis=0), S * norm(D, axis=0)[:, None]
    return D, S


@dataclass(eq=False, repr=False)
class PlainRADPL(ClassifierMixin, BaseEstimator):
    """RA-DPL, with the settings of ``RADPL``."""

    n_atoms: int = 15
    ridge: float = 0.03
    rule: float = 0.0
    alpha: float = 0.075
    beta: float = 7e-4
    lam: float = 1e-6
    atom_length: float = 0.3
    smoothing: float = 0.2
    max_iter: int = 2
    random_state: int | None = None

    def fit(self, X: Matrix, y: Matrix) -> Self:
        """Learn a pair for each class."""
        X, y, rng = normalize(np.asarray(X, dtype=float)).T, np.asarray(y), check_random_state(self.random_state)
        self.classes_ = np.unique(y)
        fits = [self.fit_class(X[:, y == label], X[:, y != label], rng) for label in self.classes_]
        self.pairs_ = [(D, P) for D, P, _ in fits]
        self.objective_ = np.sum([history for *_, history in fits], axis=(0, 2))
        return self

    def fit_class(self, Z: Matrix, X_bar: Matrix, rng: np.random.RandomState) -> tuple[Matrix, Matrix, list]:
        """Minimise Eq. 9 for the samples Z against the others, and return D, P and the terms after each round."""
        alpha, beta, lam, rho, epsilon = self.alpha, self.beta, self.lam, self.atom_length, self.smoothing
        delta, (n, m) = 1 / (2 * self.ridge), Z.shape
        identity, G_bar = np.eye(m), X_bar @ X_bar.T
        J, Z_tilde = identity - 1 / m, Z - X_bar.mean(axis=1, keepdims=True)
        D, S = start(Z, self.n_atoms, rng)
        D, S, P, W = D * rho, S / rho, np.zeros((len(S), n)), np.zeros((m, m))
        v, u, h = np.ones(m), np.full(m, rho / (2 * epsilon)), np.full(n, self.ridge)
        history = []
        for _ in range(self.max_iter):
            # P (Eq. 11), with the concave half of the λ term linearised at the last P.
            B = np.diag(u) + beta * (identity - W) @ (identity - W).T + lam * J
            target = (S * u) @ Z.T + lam * m * P @ Z_tilde @ Z_tilde.T
            P = solve(alpha * (G_bar + np.diag(h)) + Z @ B @ Z.T, target.T).T
            C = P @ Z
            # S (Eq. 13): an exact step for each row, clipped at zero.
            for j, d in enumerate(D.T):
                S[j] = np.maximum(S[j] + (v * (d @ (Z - D @ S)) + u * (C[j] - S[j])) / (v * (d @ d) + u), 0)
            # D (Eq. 18): an exact step for each atom that is in use, projected onto the ball of radius ρ.
            for j in np.flatnonzero(S.any(axis=1)).tolist():
                d = D[:, j] + (Z - D @ S) @ (v * S[j]) / (S[j] @ (v * S[j]))
                D[:, j] = d * rho / max(norm(d), rho)
            # The weights that turn the three l2,1 norms into squares (Eq. 20).
            errors, gaps = smoothed_norms(Z - D @ S, epsilon), smoothed_norms(S - C, epsilon / rho)
            columns = smoothed_norms(P, delta)
            v, u, h = 1 / (2 * errors), 1 / (2 * gaps), 1 / (2 * columns)
            # W (Eq. 21), exactly under diag(W) = 0.
            K = inv(Z.T @ Z + C.T @ C + identity)
            W = identity - K / K.diagonal()
            # The terms of Eq. 9.
            suppression, sparsity = alpha * norm(P @ X_bar) ** 2, alpha * columns.sum()
            locality = beta * (norm(Z - Z @ W) ** 2 + norm(C - C @ W) ** 2 + norm(W) ** 2)
            discrimination = lam * (norm(C @ J) ** 2 - m * norm(P @ Z_tilde) ** 2)
            history.append([errors.sum(), gaps.sum(), suppression, sparsity, locality, discrimination])
        return D, P, history

    def predict(self, X: Matrix) -> Matrix:
        """Give each sample y the class with the smallest ‖y − DPy‖ / ‖Py‖^rule. Rule 0 is Eq. 24."""
        Y = normalize(np.asarray(X, dtype=float)).T
        residuals = [norm(Y - D @ (P @ Y), axis=0) / smoothed_norms(P @ Y, 1e-6) ** self.rule for D, P in self.pairs_]
        return self.classes_[np.argmin(residuals, axis=0)]
