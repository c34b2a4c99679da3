"""What a dictionary-pair solver returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Solution:
    """The fitted matrices, each as a list with one array per class, and the history of the objective."""

    #: Dᵀ and P, both of shape (k, n).
    atoms: list[np.ndarray]
    filters: list[np.ndarray]
    #: Sᵀ, shape (m, k).
    codes: list[np.ndarray]
    #: The weighted terms of the objective after each round.
    history: list[dict[str, float]]
    #: The matrices from which ``Neighbours`` computes W.
    neighbour_kernels: list[np.ndarray] = field(default_factory=list)


def has_settled(history: list[dict[str, float]], tol: float, *, relative: bool = True) -> bool:
    """Return whether the last round changed the objective by less than ``tol``."""
    if len(history) < 2:
        return False
    before, after = (sum(terms.values()) for terms in history[-2:])
    return abs(before - after) < tol * (abs(before) if relative else 1)


def add_terms(parts: list[dict[str, float]]) -> dict[str, float]:
    """Sum each term of the objective over several classes or batches."""
    return {name: float(sum(part[name] for part in parts)) for name in parts[0]}


def by_term(history: list[dict[str, float]]) -> dict[str, np.ndarray]:
    """Convert the terms of each round into one array for each term."""
    return {name: np.array([terms[name] for terms in history]) for name in history[0]}
