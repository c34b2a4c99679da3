"""RA-DPL in the feature space of a kernel."""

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
from radpl.estimators.selection import SelectionSettings, select_kernel
from radpl.images.subsets import drawn
from radpl.solvers.copies import merged, near_copies
from radpl.solvers.grouping import Grouped
from radpl.solvers.guessed_labels import screen_beside_guesses
from radpl.solvers.kernel.choice import GAMMAS, WHITENINGS, Choice, Search
from radpl.solvers.kernel.closed_form_residuals import left_out_residuals
from radpl.solvers.kernel.distances import mixed_distances
from radpl.solvers.kernel.gaussians import Kernel
from radpl.solvers.kernel.name_prior import ClassTexts, NamePrior, learn_from_names
from radpl.solvers.kernel.pair import KernelPair, KernelProblem, solve_kernel_pair
from radpl.solvers.kernel.scaling import STANDARDISED_RIDGE
from radpl.solvers.kernel.spans import choose_landmarks, make_span
from radpl.solvers.margins import Margin, kernel_margin, name_slopes
from radpl.solvers.pile import pseudo_labels
from radpl.solvers.pile.learning import PILE_SAMPLES, blended, learn_from_pile
from radpl.solvers.robust.label_noise import screen_labels
from radpl.solvers.robust.screening import Screening
from radpl.solvers.scores.held_out import HeldOut, refitted_residuals


@dataclass(frozen=True)
class FittedDictionaries:
    """What the fit of the dictionaries leaves for the calibration of the scores."""

    #: The training samples under the caller's labels, and under the labels that they were trained with.
    original: Grouped
    trained: Grouped
    #: The result of screening the labels, in a robust fit.
    screening: Screening | None
    #: The residuals of left-out samples under the pair of the labelled samples.
    held_out: HeldOut
    #: The residuals that decide a label. They blend in a second pair's, if one has learned from unlabelled samples.
    deciding: HeldOut


@dataclass(eq=False, repr=False)
class KernelRADPL(ScoredPair):
    """RA-DPL in the feature space of a Gaussian kernel, which it chooses by leave-one-out. See docs/method.md.

    Parameters
    ----------
    n_atoms : int, optional
        The number of atoms per class. The default is one per sample, which is the most accurate.
    whitening : float, optional
        The power p of the whitening of the principal directions: 0 leaves them as they are, and 0.5 whitens fully.
        By default the fit chooses 0 or 0.25.
    gamma : float, optional
        γ in k(x, z) = exp(−γ‖x − z‖² / the mean squared distance). By default the fit chooses 0.15, 0.4, 1 or 2.5.
    ridge : float, default=1e-3
        The weight of the penalty on the filters' length, relative to the penalty on their response to other classes.
    beta : float, default=7e-4
        Weight of the term that keeps neighbours within a class close in code space.
    max_iter : int, default=3
        The number of iterations. If classes are so large that they are solved in pieces, the filters get one update.
    n_landmarks : int, default=4000
        A larger training set is projected on this many of its samples. The model's size grows with the square of
        this number.
    robust : bool, default=False
        Check the training labels first: correct those that look wrong, and leave doubtful samples out.
    class_weight : "balanced" or dict, optional
        "balanced" gives a rare class the same chance as a common one, and a dict gives a weight to each label.
    normalize : bool, default=True
        Scale each sample to unit length. Switch it off where a sample's length tells its class.
    n_jobs : int, default=-1
        The number of threads; -1 means one per core. The model does not depend on it.
    random_state : int or RandomState, optional
        In a large set, it draws the landmarks and the samples that the kernel is chosen on.

    Attributes
    ----------
    best_params_ : dict
        The ``whitening`` and the ``gamma`` in use.
    candidates_ : list of dict
        An entry for each kernel that was tried, with its ``name``, ``whitening``, ``gamma``, leave-one-out
        ``accuracy`` and log ``loss``.
    loo_accuracy_ : float or None
        The leave-one-out accuracy of the chosen kernel. It is a little optimistic, because the choice was made on the
        same samples. It is None with one sample per class.
    n_judged_ : int
        The number of training samples that the choice was made on.
    landmarks_ : ndarray of shape (landmarks, n_features)
        The training samples that new ones are compared with, in the kernel's coordinates and sorted by class.
    atoms_ : list of ndarray of shape (atoms, landmarks of the class)
        D: each class's atoms, as mixtures of its landmarks.
    filters_ : ndarray of shape (total atoms, landmarks)
        P: a sample's codes are this times its kernel row.
    sample_weights_ : ndarray of shape (n_samples,)
        The probability that each training sample has the right label, so the lowest are the most likely mistakes. With
        ``robust`` the estimate allows for other labels being wrong too, and ranks the mistakes better.
    n_guesses_ : int or None
        The number of training labels that were a model's guesses. They take no part in the choice.
    pile_ : Pile or None
        Set by a fit with ``unlabelled``. Its ``counts`` say how many unlabelled samples were added to each class.
        Its ``weight``, from 0 to 0.5, is the share of a prediction that comes from the pair that learned from them.

    The other attributes are those of :class:`ScoredPair`.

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

    pile_ = name_prior_ = landmark_rows_ = n_guesses_ = UNFITTED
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
        self,
        data: Grouped,
        unlabelled: Any,
        is_guess: np.ndarray | None,
        rng: np.random.RandomState,
        texts: ClassTexts | None = None,
    ) -> FittedDictionaries:
        """Screen the labels if asked to, fit the pair, and learn from any unlabelled samples and names of classes."""
        self.n_guesses_ = None if is_guess is None else int(is_guess.sum())
        pile = self._pile_samples(unlabelled, data)
        screening = self._screen_beside_guesses(data, is_guess, rng) if self.robust else None
        trained = data.regrouped(screening.labels) if screening else data
        self.training_classes_ = data.in_source_order(screening.labels if screening else data.labels)
        held_out = deciding = self._fit_holding_out(trained, rng)
        self.pile_ = self.name_prior_ = None
        if texts is not None:
            landmark_rows = trained.rows_of(self.landmark_rows_)
            self.name_prior_ = learn_from_names(texts, trained, is_guess, self.pair_, landmark_rows)
        if pile is not None:
            self.pile_, deciding = learn_from_pile(
                trained, pile, held_out, self.pair_, self.name_prior_, self._fit_with_pseudo_labels, rng
            )
        if self.name_prior_:
            penalties = self.name_prior_.left_out_penalties(self.pair_, trained, landmark_rows)
            deciding = replace(deciding, residuals=deciding.residuals + penalties[deciding.rows])
        return FittedDictionaries(data, trained, screening, held_out, deciding)

    def _calibrate_scores(self, fit: FittedDictionaries) -> None:
        """Calibrate the probabilities and the familiarity, and estimate how likely each training label is right."""
        self._calibrate(fit.trained, fit.held_out, fit.deciding)
        trust = fit.screening.trust if fit.screening else self._trust(fit.original, fit.deciding)
        self.sample_weights_ = fit.original.in_source_order(trust)

    def _pile_samples(self, unlabelled: Any, data: Grouped) -> np.ndarray | None:
        """Return the unlabelled samples to learn from, scaled as the training samples are."""
        if unlabelled is None:
            return None
        with at("unlabelled"):
            rows, samples = drawn(unlabelled, PILE_SAMPLES)
            if len(rows) == 0:
                return data.samples[:0]
            return self._in_chunks(self._scaled, samples).astype(data.samples.dtype, copy=False)

    def _fit_holding_out(self, data: Grouped, rng: np.random.RandomState) -> HeldOut:
        """Set ``pair_``, and return the residuals that the training samples have when they are left out.

        These have a closed form if every sample has an atom. Otherwise they come from fits on folds.
        """
        problem = self._problem(data, self._kernel(data), self._ridge, rng)
        self.pair_ = self._solve(problem, np.bincount(data.labels))
        self.landmark_rows_ = data.source_rows[_landmark_rows(data, problem)]
        has_all_atoms = self.n_atoms is None or self.n_atoms >= np.bincount(data.labels).max()
        held_out = left_out_residuals(data, problem, self.pair_, self.n_jobs) if has_all_atoms else None
        del problem  # free its memory, since each fold builds another of the same size
        if held_out is None:
            return refitted_residuals(data, self._fit_pair, rng)
        return held_out

    def _fit_pair(self, data: Grouped, rng: np.random.RandomState) -> KernelPair:
        return self._fit_fold(data, rng)[0]

    def _fit_fold(self, fold: Grouped, rng: np.random.RandomState) -> tuple[KernelPair, np.ndarray]:
        """Return a fold's pair, and the fold's rows that are its landmarks."""
        sizes = np.bincount(self.training_classes_[self.training_classes_ >= 0])
        problem = self._problem(fold, self._kernel(fold), self._ridge, rng)
        return self._solve(problem, sizes), _landmark_rows(fold, problem)

    def _fold_residuals(self, fold: Grouped, X: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
        pair, landmark_rows = self._fit_fold(fold, rng)
        if self.name_prior_ is None:
            return pair.residuals(X)
        prior = NamePrior.fit(self.name_prior_.texts, self.name_prior_.trust, pair, fold.samples[landmark_rows])
        return pair.residuals(X) + prior.penalties(pair, X)

    def _fit_with_pseudo_labels(self, data: Grouped, sizes: np.ndarray, rng: np.random.RandomState) -> KernelPair:
        """Fit a pair on the labelled samples together with the unlabelled ones under their pseudo-labels."""
        return self._solve(self._problem(data, self.pair_.kernel, max(self._ridge, pseudo_labels.RIDGE), rng), sizes)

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
        penalties = self.name_prior_.penalties(self.pair_, X) if self.name_prior_ else 0
        return self._with_pile(X, residuals) + penalties

    def _with_pile(self, X: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        if self.pile_ is None or self.pile_.pair is None:
            return residuals
        return blended(residuals, self.pile_.pair.residuals(X), self.pile_.weight)

    def _check_heat_maps(self) -> None:
        """Do nothing, since every kernel pair has a gradient."""

    def _scaled_margin(self, X: np.ndarray, weights: np.ndarray) -> Margin:
        margin = self._margin_with_pile(X, weights)
        if self.name_prior_ is None:
            return margin
        return replace(margin, slopes=margin.slopes + name_slopes(self.name_prior_, self.pair_, X, weights))

    def _margin_with_pile(self, X: np.ndarray, weights: np.ndarray) -> Margin:
        margin = kernel_margin(self.pair_, X, weights)
        if self.pile_ is None or self.pile_.pair is None:
            return margin
        with_pile = kernel_margin(self.pile_.pair, X, weights)
        return replace(margin, slopes=blended(margin.slopes, with_pile.slopes, self.pile_.weight))

    def _atom_sources(self, label: int) -> np.ndarray:
        if self.landmark_rows_ is None:
            raise RadplError(NO_SOURCES)
        return self.landmark_rows_[self.training_classes_[self.landmark_rows_] == label]

    def screen(self, X: Any, labels: np.ndarray, groups: ArrayLike | None = None) -> Screening:
        """Check the labels of training samples as ``robust=True`` would, without changing the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.
        labels : ndarray of int of shape (n_samples,)
            Indices in ``classes_``.
        groups : array-like of shape (n_samples,), optional
            A sample's label is not supported by samples of its own group, nor by its near-copies.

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
        """Return the probability of each sample's label, from a fit without that sample where there is one."""
        residuals = np.empty((len(data.labels), len(self.classes_)))
        residuals[held_out.rows] = held_out.residuals
        if len(others := np.setdiff1d(np.arange(len(residuals)), held_out.rows)):
            chunks = np.array_split(others, ceil(len(others) / CHUNK_ROWS))
            found = map_threads(lambda rows: self._deciding_residuals(data.samples[rows]), chunks, self.n_jobs)
            residuals[others] = np.concatenate(found)
        probabilities = self._checked_scorer().softmax.probabilities(self._offset(residuals))
        return probabilities[np.arange(len(residuals)), data.labels]

    def summary(self) -> str:
        """Return a text that gives each candidate's leave-one-out accuracy, and says which was chosen.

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
        """Return the leave-one-out accuracy of each candidate.

        Returns
        -------
        accuracies : dict of float
            Accuracies from 0 to 1, by the candidate's name. It is empty with one sample per class.
        """
        check_is_fitted(self)
        judged = [entry for entry in self.candidates_ if entry["accuracy"] is not None]
        return {entry["name"]: entry["accuracy"] for entry in judged}


def _landmark_rows(data: Grouped, problem: KernelProblem) -> np.ndarray:
    """Return the landmarks' rows in ``data``. The problem has its samples sorted by class."""
    return np.argsort(data.labels, kind="stable")[problem.landmark_rows]


def accuracy_lines(accuracies: dict[str, float]) -> list[str]:
    """Return an aligned line of text for each candidate's accuracy."""
    width = max(map(len, accuracies))
    return [f"  {name:{width}}  {accuracy:6.1%}" for name, accuracy in accuracies.items()]
