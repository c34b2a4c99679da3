"""RA-DPL in a kernel's space."""

from dataclasses import KW_ONLY, dataclass, replace
from math import ceil
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from radpl._utils.parallel import map_threads
from radpl.base import CHUNK_ROWS, UNFITTED, Grid, checked_groups, fitted
from radpl.errors import RadplError, at
from radpl.estimators.scored import NO_SOURCES, ScoredPair
from radpl.images.subsets import drawn
from radpl.solvers.copies import merged, near_copies
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.choice import GAMMAS, WHITENINGS, Choice, Search, search_set
from radpl.solvers.kernel.distances import mixed_distances
from radpl.solvers.kernel.gaussians import Kernel
from radpl.solvers.kernel.leave_one_out import LeaveOneOut
from radpl.solvers.kernel.left_out import left_out_residuals
from radpl.solvers.kernel.pair import KernelPair, KernelProblem, solve_kernel_pair
from radpl.solvers.kernel.scaling import STANDARDISED_RIDGE
from radpl.solvers.kernel.spans import choose_landmarks, make_span
from radpl.solvers.pile import guesses
from radpl.solvers.pile.learning import PILE_SAMPLES, blended, learn_from_pile
from radpl.solvers.robust.guesses import screen_beside_guesses
from radpl.solvers.robust.label_noise import screen_labels
from radpl.solvers.robust.screening import Screening
from radpl.solvers.scores.guesses import has_enough_labels
from radpl.solvers.scores.held_out import HeldOut, refitted_residuals


@dataclass(eq=False, repr=False)
class KernelRADPL(ScoredPair):
    """RA-DPL in the space of a Gaussian kernel, which it picks by leave-one-out. See docs/method.md.

    Parameters
    ----------
    n_atoms : int, optional
        Atoms per class; by default one per sample, which is the most accurate.
    whitening : float, optional
        The power p that evens out the principal directions: 0 leaves them, and 0.5 whitens fully. By default
        0 or 0.25 is chosen.
    gamma : float, optional
        γ in k(x, z) = exp(−γ‖x − z‖² / the mean squared distance). By default 0.15, 0.4, 1 or 2.5 is chosen.
    ridge : float, default=1e-3
        The penalty on the filters' length, against that on their response to the other classes.
    beta : float, default=7e-4
        Weight of the term that keeps neighbours within a class close in code space.
    max_iter : int, default=3
        The rounds to run. A set with classes so large that they are solved in parts gets one step for the filters.
    n_landmarks : int, default=4000
        A larger training set is projected on this many of its samples. The model's size grows with its square.
    robust : bool, default=False
        Screen the training set first: move mislabelled samples to their class, and leave the doubtful ones out.
    class_weight : "balanced" or dict, optional
        "balanced" gives a rare class the same chance as a common one, and a dict weighs each label.
    normalize : bool, default=True
        Scale each sample to unit length. Switch it off where a sample's length tells its class.
    n_jobs : int, default=-1
        Threads; -1 is one per core. The model does not depend on it.
    random_state : int or RandomState, optional
        Draws the landmarks and the samples to choose on, in a large set.

    Attributes
    ----------
    best_params_ : dict
        The ``whitening`` and the ``gamma`` in use.
    candidates_ : list of dict
        Each kernel tried: its ``name``, ``whitening``, ``gamma``, leave-one-out ``accuracy`` and log ``loss``.
    loo_accuracy_ : float or None
        The chosen one's accuracy, which the choosing makes a little optimistic. None with one sample per class.
    n_judged_ : int
        The training samples that the choice was made on.
    landmarks_ : ndarray of shape (landmarks, n_features)
        The training samples that new ones are compared with, in the kernel's coordinates and sorted by class.
    atoms_ : list of ndarray of shape (atoms, landmarks of the class)
        D: each class's atoms, as mixtures of its landmarks.
    filters_ : ndarray of shape (total atoms, landmarks)
        P: a sample's codes are this times its kernel row.
    sample_weights_ : ndarray of shape (n_samples,)
        The probability that each training sample belongs to its class; the lowest are the suspects. With ``robust``
        it allows for the other wrong labels, and ranks them better.
    n_guesses_ : int or None
        How many training labels were a model's guesses, which the choice does not count.
    pile_ : Pile or None
        After a fit with ``unlabelled``: its ``counts`` are the samples that were taken for each class.

    The others are those of :class:`ScoredPair`.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> KernelRADPL(random_state=0).fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.98
    True
    """

    n_atoms: int | None = None
    _: KW_ONLY
    whitening: float | None = None
    gamma: float | None = None
    ridge: float = 1e-3
    beta: float = 7e-4
    max_iter: int = 3
    n_landmarks: int = 4000
    robust: bool = False

    tuning_grid: ClassVar[Grid] = {"whitening": [0.0, 0.25, 0.5], "gamma": list(GAMMAS), "ridge": [1e-3, 3e-2]}
    _counts = ("n_atoms", "max_iter", "n_landmarks")
    _positive = ("gamma", "ridge")
    _non_negative = ("whitening", "beta")
    _flags = ("robust",)
    probability: ClassVar[bool] = True

    pile_ = landmark_rows_ = n_guesses_ = UNFITTED
    best_params_ = fitted("choice_.settings")
    candidates_ = fitted("choice_.tried")
    loo_accuracy_ = fitted("choice_.accuracy")
    n_judged_ = fitted("choice_.n_judged")
    landmarks_ = fitted("pair_.landmarks")
    atoms_ = fitted("pair_.atoms")
    filters_ = fitted("pair_.filters")

    @property
    def _has_unit_rows(self) -> bool:
        return self.normalize and not self.choice_.is_standardised

    @property
    def _ridge(self) -> float:
        return self.ridge * STANDARDISED_RIDGE if self.choice_.is_standardised else self.ridge

    @property
    def _search(self) -> Search:
        return Search(self.whitening, self.gamma, self.normalize, self.n_jobs)

    def own_search(self) -> dict[str, list[Any]]:
        return self._search.grid

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None, unlabelled: Any = None) -> Self:
        """Learn from labelled samples, and from a pile of others if there is one. See docs/pile.md.

        Parameters
        ----------
        X, y, groups
            As for :class:`Classifier`. The label -1 is one like any other.
        unlabelled : sequence of images, or array-like of shape (n_unlabelled, n_features), optional
            Of the same kind as ``X``. Of more than 2,000, a fixed random part of that size is read.

        Returns
        -------
        self
        """
        with self._fitting() as rng:
            self.n_guesses_ = None
            data = self._choose(X, y, groups, None, rng)
            self._fit_chosen(data, self._pile_samples(unlabelled, data), None, rng)
        return self

    def _fit_beside_guesses(
        self, X: Any, y: ArrayLike, groups: ArrayLike | None, unlabelled: Any, is_guess: np.ndarray
    ) -> Self:
        """Fit on all the samples, but let no guess choose the kernel, or speak against a person's label."""
        with self._fitting() as rng:
            data = self._choose(X, y, groups, is_guess, rng)
            self.n_guesses_ = int(is_guess.sum())
            if not _has_enough_labels(data.labels, is_guess[data.source_rows]):
                unjudged = [entry | {"accuracy": None} for entry in self.choice_.tried]
                self.choice_: Choice = replace(self.choice_, tried=unjudged, accuracy=None)
            self._fit_chosen(data, self._pile_samples(unlabelled, data), is_guess, rng)
        return self

    def _choose(
        self, X: Any, y: ArrayLike, groups: ArrayLike | None, is_guess: np.ndarray | None, rng: np.random.RandomState
    ) -> Grouped:
        """Set ``choice_``, and return the samples as the chosen kernel takes them."""
        data = self._training_data(X, y, groups)
        searched = choosing_set(data, is_guess, rng)
        judge = LeaveOneOut(searched.labels, searched.groups, self.ridge).of_pair
        self.choice_ = self._search.on_rows(searched.samples, judge)
        return data

    def _pile_samples(self, unlabelled: Any, data: Grouped) -> np.ndarray | None:
        if unlabelled is None:
            return None
        with at("unlabelled"):
            rows, samples = drawn(unlabelled, PILE_SAMPLES)
            if len(rows) == 0:
                return data.samples[:0]
            return self._in_chunks(self._scaled, samples).astype(data.samples.dtype, copy=False)

    def _fit_chosen(
        self, data: Grouped, pile: np.ndarray | None, is_guess: np.ndarray | None, rng: np.random.RandomState
    ) -> None:
        screening = self._screen_beside_guesses(data, is_guess, rng) if self.robust else None
        trained = data.regrouped(screening.labels) if screening else data
        self.training_classes_ = data.in_source_order(screening.labels if screening else data.labels)
        held_out = deciding = self._fit_holding_out(trained, rng)
        self.pile_ = None
        if pile is not None:
            self.pile_, deciding = learn_from_pile(trained, pile, held_out, self.pair_.kernel, self._fit_guessed, rng)
        self._calibrate(trained, held_out, deciding)
        self.sample_weights_ = data.in_source_order(screening.trust if screening else self._trust(data, deciding))

    def _fit_holding_out(self, data: Grouped, rng: np.random.RandomState) -> HeldOut:
        """Set ``pair_``. Its held-out residuals have a closed form, unless it has learned fewer atoms than samples."""
        problem = self._problem(data, self._kernel(data), self._ridge, rng)
        self.pair_ = self._solve(problem, np.bincount(data.labels))
        self.landmark_rows_ = data.source_rows[np.argsort(data.labels, kind="stable")[problem.landmark_rows]]
        has_all_atoms = self.n_atoms is None or self.n_atoms >= np.bincount(data.labels).max()
        held_out = left_out_residuals(data, problem, self.pair_, self.n_jobs) if has_all_atoms else None
        del problem  # it is as large as each fold's
        if held_out is None:
            return refitted_residuals(data, self._fit_pair, rng)
        return held_out

    def _fit_pair(self, data: Grouped, rng: np.random.RandomState) -> KernelPair:
        sizes = np.bincount(self.training_classes_[self.training_classes_ >= 0])
        return self._solve(self._problem(data, self._kernel(data), self._ridge, rng), sizes)

    def _fit_guessed(self, data: Grouped, sizes: np.ndarray, rng: np.random.RandomState) -> KernelPair:
        """For labelled and guessed samples together."""
        return self._solve(self._problem(data, self.pair_.kernel, max(self._ridge, guesses.RIDGE), rng), sizes)

    def _kernel(self, data: Grouped) -> Kernel:
        return Kernel.fit(data.samples, self.choice_.terms, self._has_unit_rows)

    def _problem(self, data: Grouped, kernel: Kernel, ridge: float, rng: np.random.RandomState) -> KernelProblem:
        points, labels = kernel.by_class(data)
        landmark_rows = choose_landmarks(labels, self.n_landmarks, rng)
        span = make_span(kernel, points, landmark_rows, ridge, self.n_jobs)
        return KernelProblem(kernel, points, labels, landmark_rows, span, self.beta, rng.random_sample(len(labels)))

    def _solve(self, problem: KernelProblem, sizes: np.ndarray) -> KernelPair:
        return solve_kernel_pair(problem, self.n_atoms, self.max_iter, sizes, self.n_jobs)

    def _deciding(self, X: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        if self.pile_ is None or self.pile_.pair is None:
            return residuals
        return blended(residuals, self.pile_.pair.residuals(X))

    def _atom_sources(self, label: int) -> np.ndarray:
        if self.landmark_rows_ is None:
            raise RadplError(NO_SOURCES)
        return self.landmark_rows_[self.training_classes_[self.landmark_rows_] == label]

    def screen(self, X: Any, labels: np.ndarray, groups: ArrayLike | None = None) -> Screening:
        """What ``robust=True`` would make of the training samples.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.
        labels : ndarray of int of shape (n_samples,)
            Indices in ``classes_``.
        groups : array-like of shape (n_samples,), optional
            Samples of one group cannot vouch for each other, and nor can near-copies.

        Returns
        -------
        screening : Screening
            For each sample, ``trust`` is the probability that its label is right, and ``labels`` the class to train it
            under, or -1 to leave it out.
        """
        samples = self._in_chunks(self._scaled, X)
        together = merged(near_copies(samples, labels), checked_groups(groups, len(labels)))
        return self._screen(samples, labels, together, np.random.RandomState(0))

    def _screen(
        self, samples: np.ndarray, labels: np.ndarray, groups: np.ndarray, rng: np.random.RandomState
    ) -> Screening:
        def distances(rows: np.ndarray) -> list[np.ndarray]:
            terms = self.choice_.terms
            return [mixed_distances(samples[rows], terms, power, self._has_unit_rows) for power in WHITENINGS]

        return screen_labels(distances, labels, groups, rng, self.n_jobs)

    def _screen_beside_guesses(
        self, data: Grouped, is_guess: np.ndarray | None, rng: np.random.RandomState
    ) -> Screening:
        def screen(rows: np.ndarray | slice, labels: np.ndarray) -> Screening:
            return self._screen(data.samples[rows], labels, data.groups[rows], rng)

        return screen_beside_guesses(screen, data.labels, None if is_guess is None else is_guess[data.source_rows])

    def _trust(self, data: Grouped, held_out: HeldOut) -> np.ndarray:
        """The probability of each sample's label: from a fit without it, or else from the model itself."""
        residuals = np.empty((len(data.labels), len(self.classes_)))
        residuals[held_out.rows] = held_out.residuals
        if len(others := np.setdiff1d(np.arange(len(residuals)), held_out.rows)):
            chunks = np.array_split(others, ceil(len(others) / CHUNK_ROWS))
            found = map_threads(lambda rows: self._deciding_residuals(data.samples[rows]), chunks, self.n_jobs)
            residuals[others] = np.concatenate(found)
        probabilities = self._checked_scorer().softmax.probabilities(self._offset(residuals))
        return probabilities[np.arange(len(residuals)), data.labels]

    def summary(self) -> str:
        """Each candidate's leave-one-out accuracy, and the choice.

        Returns
        -------
        text : str
        """
        check_is_fitted(self)
        if self.loo_accuracy_ is None and self.n_guesses_:
            return f"Too few labels are a person's to measure any candidate. Chose {self.choice_}"
        if self.loo_accuracy_ is None:
            return f"With one sample or group per class nothing is compared, so it took the defaults: {self.choice_}"
        lines = accuracy_lines(self.candidate_accuracies())
        samples = (
            "training samples that a person labelled, without the guesses" if self.n_guesses_ else "training samples"
        )
        heading = f"Leave-one-out accuracy on {self.n_judged_} {samples}:"
        return "\n".join([heading, *lines, f"Chose {self.choice_} ({self.loo_accuracy_:.1%})"])

    def candidate_accuracies(self) -> dict[str, float]:
        """The leave-one-out accuracy of each candidate.

        Returns
        -------
        accuracies : dict of float
            From 0 to 1, by the candidate's name. Empty with one sample per class.
        """
        check_is_fitted(self)
        judged = [entry for entry in self.candidates_ if entry["accuracy"] is not None]
        return {entry["name"]: entry["accuracy"] for entry in judged}


def choosing_rows(labels: np.ndarray, is_guess: np.ndarray | None) -> np.ndarray:
    """Return the rows that a kernel may be chosen on: those that a person labelled, or all if they are too few."""
    if is_guess is None or not _has_enough_labels(labels, is_guess):
        return np.arange(len(labels))
    return np.flatnonzero(~is_guess)


def choosing_set(data: Grouped, is_guess: np.ndarray | None, rng: np.random.RandomState) -> Grouped:
    """Return the samples to choose a kernel on. ``is_guess`` is in the order of the caller's matrix."""
    if is_guess is not None:
        rows = choosing_rows(data.labels, is_guess[data.source_rows])
        data = Grouped(data.samples[rows], data.labels[rows], data.source_rows[rows], data.groups[rows])
    return search_set(data, rng)


def _has_enough_labels(labels: np.ndarray, is_guess: np.ndarray) -> bool:
    return has_enough_labels(labels, np.arange(len(labels)), is_guess)


def accuracy_lines(accuracies: dict[str, float]) -> list[str]:
    width = max(map(len, accuracies))
    return [f"  {name:{width}}  {accuracy:6.1%}" for name, accuracy in accuracies.items()]
