"""The RA-DPL classifier."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from radpl._utils.checks import check_choice
from radpl.base import Grid
from radpl.errors import RadplError
from radpl.estimators.pair import DictionaryPair
from radpl.estimators.scored import ScoredPair
from radpl.solvers.grouping import Grouped
from radpl.solvers.pair.defaults import FIXED_WEIGHTS, RIDGES, SCORED_RIDGES, USUAL_RIDGE, Defaults, has_fixed_weights
from radpl.solvers.pair.linear import LinearPair
from radpl.solvers.pair.neighbours import Neighbours
from radpl.solvers.pair.paper import solve_as_printed
from radpl.solvers.pair.problem import Problem, working_precision
from radpl.solvers.pair.radpl import solve_radpl
from radpl.solvers.pair.rules import RULES
from radpl.solvers.pair.steps import Weights
from radpl.solvers.robust.occlusion import ImageModel
from radpl.solvers.robust.screening import screen

SOLVERS = ("auto", "direct", "paper")
#: The defaults of the printed algorithm. The weights are fixed, as the choice of a ridge models the other solvers.
AS_PRINTED = {"alpha": FIXED_WEIGHTS["alpha"], "max_iter": 20}
WEIGHTS = [field.name for field in fields(Weights)]
#: The settings that a fit or a search can choose.
TUNABLE = [*WEIGHTS, "rule"]


def weights_of(settings: dict[str, Any]) -> Weights:
    return Weights(**{name: settings[name] for name in WEIGHTS})


@dataclass(eq=False, repr=False)
class RADPL(DictionaryPair, ScoredPair):
    """Robust adaptive dictionary pair learning (Sun et al.). docs/method.md has the objective.

    By default a fit chooses ``ridge`` and ``rule`` by leave-one-out, and derives ``alpha`` and ``atom_length`` from
    the ridge. If ``alpha``, ``atom_length`` or ``filter_smoothing`` is given without ``ridge``, nothing is chosen: they
    then default to 4e-3, 0.09 and 0.3, and the rule to 0.

    Parameters
    ----------
    n_atoms : int, default=15
        The number of atoms per class. A class with fewer samples gets one per sample.
    ridge : float, optional
        How strongly the sparsity term shrinks P, as the weight of the ridge that it amounts to while P's columns are
        short. The default is chosen from 0.003 to 3.
    rule : float, optional
        A sample gets the class with the smallest ‖y − DPy‖ / ‖Py‖^rule, so 0 is the paper's Eq. 24. The default is
        chosen among 0, 0.25, 0.5 and 1. The rule does not change the dictionaries.
    alpha : float, optional
        Weight of ‖PX̄‖² + ‖Pᵀ‖₂,₁, which suppress the response of a class's filters to the other classes, and keep
        the filters sparse.
    beta : float, default=7e-4
        Weight of the term that keeps neighbours within a class close in code space.
    lam : float, optional
        Weight of the discriminating term. The default is 4e-5, and less if a class is large or has few other
        classes to compete with.
    atom_length : float, optional
        ρ, the radius of the ball that holds the atoms.
    smoothing : float, default=0.2
        ε. An error shorter than this is penalised by its square, and a longer one by its length.
    filter_smoothing : float, optional
        The same smoothing for the columns of P, as a multiple of their RMS length after the first iteration. By
        default that smoothing is 1 / (2·``ridge``).
    robust : bool, default=False
        Check the training labels first: correct those that look wrong, and leave outliers out.
        This goes beyond the paper.
    occlusion : bool, default=False
        For rows of pixels: find the covered or noisy pixels of a new image, and fill them in before labelling it.
        ``occlusion_mask`` and ``fill_in`` show the result. This too goes beyond the paper.
    probability : bool, default=False
        Offer ``predict_proba`` and ``score_samples``. Calibrating them takes five more fits, and changes no label.
    class_weight : "balanced" or dict, optional
        "balanced" gives a rare class the same chance as a common one, and a dict gives a weight to each label. This
        also takes five more fits.
    max_iter : int, optional
        The largest number of iterations. The default is 2, after which the accuracy no longer changes. It is 3 with
        fixed weights, and 20 for ``solver="paper"``.
    tol : float, default=1e-4
        Stop once an iteration changes the objective by less than this fraction (for ``solver="paper"``, by less than
        this amount). 0 always runs ``max_iter`` iterations.
    solver : {"auto", "direct", "paper"}, default="auto"
        "auto" picks the fastest path for the data's shape, "direct" factorises every system in full, and
        "paper" runs Table I as printed, which does not work well.
    normalize : bool, default=True
        Scale each sample to unit length, which the default weights assume.
    n_jobs : int, default=-1
        The number of threads; -1 means one per core. The model does not depend on it.
    random_state : int or RandomState, optional
        It breaks ties in the choice of starting atoms.

    Attributes
    ----------
    settings_ : dict
        The values in use of ``ridge``, ``rule``, ``alpha``, ``beta``, ``lam``, ``atom_length``, ``smoothing``,
        ``filter_smoothing`` and ``max_iter``. As arguments, they repeat the fit.
    weights_ : list of ndarray of shape (samples of the class, samples of the class)
        The diagonal blocks of W. A model file or a pickle keeps them only if they take less room than D and P.
    sample_weights_ : ndarray of shape (n_samples,)
        A weight from 0 to 1 for each training sample. The lowest are the most likely to have a wrong label. With
        ``robust`` it is the probability that the label is right. Otherwise it is the sample's weight
        in the l2,1 loss, ε / ⟨z − DPz⟩.
    training_classes_ : ndarray of shape (n_samples,)
        The index in ``classes_`` that each sample was trained under, or -1 if ``robust`` left it out.

    The other attributes are those of :class:`DictionaryPair` and :class:`ScoredPair`.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> RADPL(n_atoms=10, random_state=0).fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.9
    True
    """

    n_atoms: int = 15
    _: KW_ONLY
    ridge: float | None = None
    rule: float | None = None
    alpha: float | None = None
    beta: float = 7e-4
    lam: float | None = None
    atom_length: float | None = None
    smoothing: float = 0.2
    filter_smoothing: float | None = None
    robust: bool = False
    occlusion: bool = False
    probability: bool = False
    max_iter: int | None = None
    tol: float = 1e-4
    solver: str = "auto"

    tuning_grid: ClassVar[Grid] = [
        {},
        {"ridge": list(RIDGES), "smoothing": [0.2, 1.0]},
        {"ridge": [0.001, 10.0]},
        {"ridge": [0.03], "smoothing": [1.0], "alpha": [0.02, 0.002]},
        {"ridge": [0.1], "smoothing": [1.0], "alpha": [0.06, 0.008]},
        {"ridge": [0.3], "smoothing": [1.0], "alpha": [0.15, 0.025]},
        {"alpha": [4e-3]},
    ]
    _counts: ClassVar[tuple[str, ...]] = ("n_atoms", "max_iter")
    _positive = ("ridge", "atom_length", "smoothing", "filter_smoothing")
    _non_negative = ("rule", "alpha", "beta", "lam", "tol")
    _flags: ClassVar[tuple[str, ...]] = ("robust", "occlusion", "probability")

    def check_settings(self) -> None:
        super().check_settings()
        check_choice("solver", self.solver, SOLVERS)

    @property
    def weights_(self) -> list[np.ndarray]:
        if not self.pair_.neighbour_kernels:
            raise AttributeError("W was too large to be stored with this model; weights_ needs a new fit")
        # Built on demand, as W has m² entries and its kernel far fewer for a large class.
        return [Neighbours(kernel).dense() for kernel in self.pair_.neighbour_kernels]

    @property
    def _given(self) -> dict[str, Any]:
        """The arguments that a fit can choose, with None for those that it should."""
        given = {name: getattr(self, name) for name in (*TUNABLE, "max_iter")}
        if self.solver != "paper":
            return given
        return given | {name: value for name, value in AS_PRINTED.items() if given[name] is None} | {"ridge": None}

    def own_search(self) -> dict[str, list[Any]]:
        if has_fixed_weights(self._given):
            return {}
        searched = {"ridge": [USUAL_RIDGE, *(ridge for ridge in SCORED_RIDGES if ridge != USUAL_RIDGE)], "rule": RULES}
        return {name: list(values) for name, values in searched.items() if getattr(self, name) is None}

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        trained, labels, trust = self._screened(data, rng)
        self.settings_ = Defaults(trained, self.n_jobs).filled_in(self._given)
        super()._fit(trained, rng)
        self.training_classes_ = data.in_source_order(labels)
        self.sample_weights_ = data.in_source_order(self._loss_weights(data) if trust is None else trust)
        self.image_model_ = ImageModel.fit(trained, self.n_jobs) if self.occlusion else None

    def _filled_in_settings(self) -> dict[str, Any]:
        return self.settings_

    def _fit_pair(self, data: Grouped, rng: np.random.RandomState) -> LinearPair:
        weights, rounds = weights_of(self.settings_), self.settings_["max_iter"]
        if self.solver == "paper":
            solution = solve_as_printed(data, self.n_atoms, weights, rounds, self.tol, rng, self.n_jobs)
        else:
            solution = solve_radpl(self._problem(data, rng, [weights]), weights, rounds, self.tol)
        return LinearPair.of(solution, data, self.settings_["rule"])

    def _deciding(self, X: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Return the residuals of the repaired samples, which decide the label. The familiarity uses the originals."""
        if not self.occlusion:
            return residuals
        return self.pair_.residuals(self._scaled(self._repair(X)[0]))

    def _repair(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.image_model_ is None:
            raise RadplError("finding damaged pixels needs a fit with occlusion=True")
        return self.image_model_.repair(X, self.pair_.residuals)

    def occlusion_mask(self, X: ArrayLike) -> np.ndarray:
        """Find the pixels that are covered or noisy. Needs ``occlusion=True``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_pixels)

        Returns
        -------
        mask : ndarray of bool of shape (n_samples, n_pixels)
            True where a pixel is damaged.
        """
        return self._in_chunks(lambda chunk: self._repair(chunk.astype(np.float64))[1], X)

    def fill_in(self, X: ArrayLike) -> np.ndarray:
        """Replace the pixels of ``occlusion_mask`` with a reconstruction from the others. Needs ``occlusion=True``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_pixels)

        Returns
        -------
        images : ndarray of shape (n_samples, n_pixels)
            The repaired images, on the scale of ``X``.
        """
        return self._in_chunks(lambda chunk: self._repair(chunk.astype(np.float64))[0], X)

    def _screened(self, data: Grouped, rng: np.random.RandomState) -> tuple[Grouped, np.ndarray, np.ndarray | None]:
        """Return the samples to train on, and for each row of ``data`` its class and the trust in its label."""
        if not self.robust:
            return data, data.labels, None
        screening = screen(data.samples, data.labels, rng)
        return data.regrouped(screening.labels), screening.labels, screening.trust

    def _problem(
        self, data: Grouped, rng: np.random.RandomState, candidates: Iterable[Weights], *, keep_inverses: bool = False
    ) -> Problem:
        direct = self.solver == "direct"
        dtype = np.float64 if direct else working_precision(data, self.n_atoms, candidates)
        return Problem(data, self.n_atoms, rng, self.n_jobs, dtype=dtype, direct=direct, keep_inverses=keep_inverses)

    def _loss_weights(self, data: Grouped) -> np.ndarray:
        weights, smoothing = np.empty(len(data.samples)), self.settings_["smoothing"]
        for index, rows in enumerate(data.slices):
            own = self.atom_classes_ == index
            errors = data.samples[rows] - data.samples[rows] @ self.analysis_[own].T @ self.synthesis_.T[own]
            weights[rows] = smoothing / np.sqrt(np.vecdot(errors, errors) + smoothing**2)
        return weights
