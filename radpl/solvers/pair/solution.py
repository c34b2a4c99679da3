"""What a dictionary-pair solver returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Solution:
    """Each list holds one array per class."""

    #: Dᵀ and P, both (k, n).
    atoms: list[np.ndarray]
    filters: list[np.ndarray]
    #: Sᵀ, (m, k).
    codes: list[np.ndarray]
    #: The terms of the objective after each round, weights included.
    history: list[dict[str, float]]
    #: The kernels that ``Neighbours`` makes W from.
    neighbour_kernels: list[np.ndarray] = field(default_factory=list)


def has_settled(history: list[dict[str, float]], tol: float, *, relative: bool = True) -> bool:
    """Whether the last round changed the objective by less than ``tol``."""
    if len(history) < 2:
        return False
    before, after = (sum(terms.values()) for terms in history[-2:])
    return abs(before - after) < tol * (abs(before) if relative else 1)


def add_terms(parts: list[dict[str, float]]) -> dict[str, float]:
    return {name: float(sum(part[name] for part in parts)) for name in parts[0]}


def by_term(history: list[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([terms[name] for terms in history]) for name in history[0]}
