"""RA-DPL in a kernel's space."""

from dataclasses import KW_ONLY, dataclass
from math import ceil
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from radpl._utils.parallel import map_threads
from radpl.base import CHUNK_ROWS, UNFITTED, Grid, checked_groups, fitted
from radpl.errors import RadplError, at
from radpl.estimators.scored import NO_SOURCES, ScoredPair
from radpl.estimators.selection import SelectionSettings, select_kernel
from radpl.images.subsets import drawn
from radpl.solvers.copies import merged, near_copies
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel.choice import GAMMAS, WHITENINGS, Choice, Search
from radpl.solvers.kernel.distances import mixed_distances
from radpl.solvers.kernel.gaussians import Kernel
from radpl.solvers.kernel.left_out import left_out_residuals
from radpl.solvers.kernel.pair import KernelPair, KernelProblem, solve_kernel_pair
from radpl.solvers.kernel.scaling import STANDARDISED_RIDGE
from radpl.solvers.kernel.spans import choose_landmarks, make_span
from radpl.solvers.pile import guesses
from radpl.solvers.pile.learning import PILE_SAMPLES, blended, learn_from_pile
from radpl.solvers.robust.guesses import screen_beside_guesses
from radpl.solvers.robust.label_noise import screen_labels
from radpl.solvers.robust.screening import Screening
from radpl.solvers.scores.held_out import HeldOut, refitted_residuals


@dataclass(frozen=True)
class FittedDictionaries:
    """What the fit of the dictionaries leaves for the calibration of the scores."""

    #: The training samples under their given labels, and under the labels that they were trained with.
    given: Grouped
    trained: Grouped
    #: The result of screening the labels, in a robust fit.
    screening: Screening | None
    #: The residuals of left-out samples: those of the pair alone, and those that decide a label.
    #: They differ only after learning from unlabelled samples.
    held_out: HeldOut
    deciding: HeldOut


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

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        unlabelled: Any = None,
        *,
        is_guess: ArrayLike | None = None,
    ) -> Self:
        """Learn from labelled samples, and from unlabelled ones if there are any. See docs/pile.md.

        Parameters
        ----------
        X, y, groups
            These are the same as for :class:`Classifier`. The label -1 has no special meaning.
        unlabelled : sequence of images, or array-like of shape (n_unlabelled, n_features), optional
            Samples of the same kind as ``X``. If there are more than 2,000, a fixed random choice of 2,000 is read.
        is_guess : array-like of bool of shape (n_samples,), optional
            Whether each label is a model's guess. Guesses are trained on, but they do not choose the kernel, and
            with ``robust`` they cannot overrule a person's label.

        Returns
        -------
        self
        """
        with self._fitting() as rng:
            settings = self._selection_settings(is_guess, rng)
            data = self._training_data(X, y, groups)
            self.choice_: Choice = select_kernel(data, settings)
            dictionaries = self._fit_dictionaries(data, unlabelled, settings.is_guess, rng)
            self._calibrate_scores(dictionaries)
        return self

    def _selection_settings(self, is_guess: ArrayLike | None, rng: np.random.RandomState) -> SelectionSettings:
        mask = None if is_guess is None else np.asarray(is_guess, bool)
        return SelectionSettings(self._search, self.ridge, mask, rng)

    def _fit_dictionaries(
        self, data: Grouped, unlabelled: Any, is_guess: np.ndarray | None, rng: np.random.RandomState
    ) -> FittedDictionaries:
        """Screen the labels if asked to, fit the pair with the chosen kernel, and learn from the unlabelled samples."""
        self.n_guesses_ = None if is_guess is None else int(is_guess.sum())
        pile = self._pile_samples(unlabelled, data)
        screening = self._screen_beside_guesses(data, is_guess, rng) if self.robust else None
        trained = data.regrouped(screening.labels) if screening else data
        self.training_classes_ = data.in_source_order(screening.labels if screening else data.labels)
        held_out = deciding = self._fit_holding_out(trained, rng)
        self.pile_ = None
        if pile is not None:
            self.pile_, deciding = learn_from_pile(trained, pile, held_out, self.pair_.kernel, self._fit_guessed, rng)
        return FittedDictionaries(data, trained, screening, held_out, deciding)

    def _calibrate_scores(self, fit: FittedDictionaries) -> None:
        """Calibrate the probabilities and the familiarity, and estimate how likely each training label is right."""
        self._calibrate(fit.trained, fit.held_out, fit.deciding)
        trust = fit.screening.trust if fit.screening else self._trust(fit.given, fit.deciding)
        self.sample_weights_ = fit.given.in_source_order(trust)

    def _pile_samples(self, unlabelled: Any, data: Grouped) -> np.ndarray | None:
        if unlabelled is None:
            return None
        with at("unlabelled"):
            rows, samples = drawn(unlabelled, PILE_SAMPLES)
            if len(rows) == 0:
                return data.samples[:0]
            return self._in_chunks(self._scaled, samples).astype(data.samples.dtype, copy=False)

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


def accuracy_lines(accuracies: dict[str, float]) -> list[str]:
    width = max(map(len, accuracies))
    return [f"  {name:{width}}  {accuracy:6.1%}" for name, accuracy in accuracies.items()]
