"""The values that RA-DPL gives to the settings that are left unset. docs/method.md explains them."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod
from typing import Any

import numpy as np
from sklearn.utils import gen_batches

from radpl._utils.gram import unit_rows
from radpl._utils.parallel import map_threads
from radpl.solvers.batches import BATCH_VALUES
from radpl.solvers.copies import near_copies, rows_by_value
from radpl.solvers.grouping import Grouped, grouping_order
from radpl.solvers.pair.problem import MIN_FLOAT32_WORK
from radpl.solvers.pair.ridge_path import RidgePath
from radpl.solvers.pair.rules import LEAST_CODE_ENERGY, RULES

#: These three set the strength of the ridge between them. If one is given and ``ridge`` is not, nothing is chosen.
FIXED_WEIGHTS = {"alpha": 4e-3, "atom_length": 0.09, "filter_smoothing": 0.3}
#: The other defaults in that case. h then starts far from where it settles, which takes a round more than ROUNDS.
WITH_FIXED_WEIGHTS = {"rule": 0.0, "max_iter": 3}
ROUNDS = 2
MAX_LAM = 4e-5
#: The λ term pushes on a sample's code with the strength λm, and only the other classes' samples resist it. The default
#: λ keeps λm below MAX_PUSH, and lower still if the other classes have fewer than OTHERS_NEEDED·m samples.
MAX_PUSH, OTHERS_NEEDED = 2e-3, 8

#: The ridges that can be chosen. Only every other one is scored.
RIDGES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
SCORED_RIDGES = RIDGES[::2]
#: The ridge of a set in which no sample can be left out. A smaller one does not shorten the atoms any further.
USUAL_RIDGE = 0.03
#: ρ is this multiple of the ridge, which keeps the columns of P shorter than δ, and so h near the ridge.
LENGTH_PER_RIDGE = 10
#: κ, the weight of a class's own samples against the others, is this number divided by their leverage.
OWN_LEVERAGE = 3.0

#: The choice is made on at most this many samples of a class, and leaves out this many in all.
CLASS_SAMPLES, LEFT_OUT = 40, 128
#: The inverse temperatures that are tried in the logistic loss, on margins whose mean size is 1.
SHARPNESS = np.exp(np.linspace(-1.5, 3, 10))
#: The cap on each sample's loss, so that one wrong label cannot decide.
MAX_LOSS = 6.0
#: A candidate's vote falls by a factor of e with each such rise in its loss.
VOTE_SCALE = 2.0
#: Eq. 24 stays unless another rule lowers the loss by more than this.
TIE = 0.1


@dataclass(frozen=True)
class Defaults:
    """The defaults for one training set. Each is computed only when it is first needed."""

    data: Grouped
    n_jobs: int | None

    def filled_in(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the settings with a value in place of each None, except for a ``filter_smoothing`` that is unused."""
        settings = dict(given)
        if settings["lam"] is None:
            settings["lam"] = default_lam(np.bincount(self.data.labels))
        if has_fixed_weights(given):
            fixed = FIXED_WEIGHTS | WITH_FIXED_WEIGHTS
            settings |= {name: value for name, value in fixed.items() if settings[name] is None}
            return settings | {"ridge": settings["atom_length"]}
        if settings["max_iter"] is None:
            settings["max_iter"] = ROUNDS
        if settings["ridge"] is None:
            settings["ridge"] = self._choice[0]
        if settings["rule"] is None:
            settings["rule"] = self._choice[1]
        if settings["atom_length"] is None:
            settings["atom_length"] = _rounded(LENGTH_PER_RIDGE * max(settings["ridge"], USUAL_RIDGE))
        if settings["alpha"] is None:
            code_weight = settings["atom_length"] / (2 * settings["smoothing"])
            settings["alpha"] = _rounded(code_weight / self._own_weight(settings["ridge"]))
        return settings

    def _own_weight(self, ridge: float) -> float:
        """Return κ. A class has at least its even share of the leverage along the directions that it spans."""
        return OWN_LEVERAGE / max(self._path.leverage(ridge), 1 / len(self._path.sizes))

    @cached_property
    def _path(self) -> RidgePath:
        """The ridge path of some samples of each class, of which no two share a group or are near-copies.

        Near-copies are found among those samples alone, as their cost grows with the square of a class.
        """
        data = self.data
        groups = data.groups if data.given_groups is None else data.given_groups
        rows = _firsts(groups * (data.labels.max() + 1) + data.labels)
        rows = np.concatenate([_evenly(rows[own], CLASS_SAMPLES) for own in rows_by_value(data.labels[rows])])
        samples, labels = _unit_samples(data.samples, rows), data.labels[rows]
        kept = _firsts(near_copies(samples, labels))
        kept = kept[grouping_order(labels[kept])]
        sizes = np.sort(np.bincount(labels[kept]))
        left_out = _evenly(np.flatnonzero(np.repeat(sizes > 1, sizes)), LEFT_OUT)
        return RidgePath.of(samples[kept], sizes, left_out, self.n_jobs)

    @cached_property
    def _choice(self) -> tuple[float, float]:
        """The ridge and the rule. Each is a weighted mean of the candidates, which is steadier than the best one."""
        if len(self._path.left_out) == 0:
            return USUAL_RIDGE, RULES[0]
        losses = np.array(map_threads(self._losses, SCORED_RIDGES, self.n_jobs))
        votes = np.exp((losses.min() - losses) / VOTE_SCALE)
        ridge_index, rule_index = (np.average(indices, weights=votes) for indices in np.indices(votes.shape))
        is_tie = losses[:, 0].min() <= losses.min() + TIE
        return RIDGES[round(2 * ridge_index)], RULES[0 if is_tie else round(rule_index)]

    def _losses(self, ridge: float) -> np.ndarray:
        """Return each rule's logistic loss, on the margins by which the left-out samples prefer their own class."""
        path = self._path
        residuals, code_energies = path.left_out_fits(ridge, self._own_weight(ridge))
        powers = np.array(RULES, residuals.dtype)[:, None, None]
        # The logarithms of the residuals under each rule, with shape (rules, classes, left-out samples).
        costs = np.log(np.maximum(residuals, 1e-9)) - powers * np.log(code_energies + LEAST_CODE_ENERGY)
        own = np.s_[:, np.searchsorted(np.cumsum(path.sizes), path.left_out, "right"), np.arange(len(path.left_out))]
        own_costs = costs[own]
        costs[own] = np.inf
        margins = costs.min(axis=1) - own_costs
        margins /= np.abs(margins).mean(axis=1, keepdims=True) + 1e-9
        losses = np.minimum(np.logaddexp(0, -SHARPNESS[:, None, None] * margins), MAX_LOSS)
        return losses.sum(axis=2).min(axis=0)


def has_fixed_weights(given: dict[str, Any]) -> bool:
    """Return whether the given settings fix the ridge without naming it."""
    return given["ridge"] is None and any(given[name] is not None for name in FIXED_WEIGHTS)


def default_lam(sizes: np.ndarray) -> float:
    """Return a λ that is safe for the largest of the classes that have these sizes."""
    size = int(sizes.max())
    return min(MAX_LAM, MAX_PUSH * min(1, (int(sizes.sum()) - size) / (OTHERS_NEEDED * size)) / size)


def _unit_samples(samples: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return those rows at unit length, in float32 if they are many. Chunks keep the temporary copies small."""
    shape = len(rows), samples.shape[1]
    found = np.empty(shape, np.float32 if prod(shape) * min(shape) > MIN_FLOAT32_WORK else samples.dtype)
    for chunk in gen_batches(len(rows), ceil(BATCH_VALUES / shape[1])):
        found[chunk] = unit_rows(samples[rows[chunk]])
    return found


def _firsts(values: np.ndarray) -> np.ndarray:
    """Return the first row that holds each distinct value, in ascending order."""
    return np.sort(np.unique(values, return_index=True)[1])


def _evenly(rows: np.ndarray, count: int) -> np.ndarray:
    """Return at most ``count`` evenly spaced rows."""
    return rows if len(rows) <= count else rows[np.arange(count) * len(rows) // count]


def _rounded(value: float) -> float:
    """Round to two significant digits, so that the value is easy to quote and is the same on any processor."""
    return float(f"{value:.2g}")
