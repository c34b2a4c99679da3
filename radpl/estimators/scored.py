"""The base of the dictionary pairs: a label, how sure it is, and whether the sample is known at all."""

import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.preprocessing import normalize
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from radpl._utils.checks import check_number
from radpl._utils.parallel import single_blas_thread
from radpl.base import UNFITTED, Classifier, Inputs, checked_groups, fitted
from radpl.errors import CalibrationWarning, RadplError
from radpl.solvers.grouping import Grouped
from radpl.solvers.scores.calibration import Calibration, class_offsets
from radpl.solvers.scores.folds import EVEN_RATIO
from radpl.solvers.scores.guesses import held_out_beside_guesses
from radpl.solvers.scores.held_out import FoldInputs, HeldOut, Pair, RelabelledInputs, refitted_residuals
from radpl.solvers.scores.label_sets import LabelSets, check_coverage

#: With fewer, even the least familiar of them stands for more than 5% of new samples.
FEW_HELD_OUT = 19
NO_SOURCES = "the model was stored without the samples behind its atoms; they need a new fit"


def offers_scores(model: "ScoredPair") -> bool:
    if not model.probability:
        raise AttributeError("scores need a fit with probability=True")
    return True


def weights_by_class(given: dict[Any, float], classes: np.ndarray) -> np.ndarray:
    """A key is a label, or a label's text. As in scikit-learn, a spare key is a mistake only if a class has none."""
    by_text = {str(key): weight for key, weight in given.items()}
    weights = [given.get(label, by_text.get(str(label))) for label in classes.tolist()]
    known = {*classes.tolist(), *map(str, classes)}
    if None in weights and (spare := [key for key in given if key not in known and str(key) not in known]):
        raise RadplError(f"class_weight names the class '{spare[0]}', which has no samples")
    return np.array([1.0 if weight is None else weight for weight in weights])


@dataclass(eq=False, repr=False, kw_only=True)
class ScoredPair(Classifier):
    """Base of the classifiers that label by the smallest class residual, and can give scores.

    A subclass writes ``_fit_pair``, and says by ``probability`` whether it wants scores.

    Attributes
    ----------
    objective_ : ndarray of shape (n_iter_,)
        The objective after each round.
    objective_terms_ : dict of ndarray of shape (n_iter_,)
        Its weighted terms, which add up to it.
    n_iter_ : int
        The rounds run.
    atom_classes_ : ndarray of shape (total atoms,)
        The index in ``classes_`` that each atom belongs to, ascending.
    class_offsets_ : ndarray of shape (n_classes,) or None
        Added to the squared residuals under a ``class_weight``.
    calibration_ : dict or None
        What the scores rest on.
    training_classes_ : ndarray of shape (n_samples,)
        The index in ``classes_`` that each sample was trained under, or -1 if it was left out.
    """

    class_weight: str | dict[Any, float] | None = None

    scorer_ = training_classes_ = UNFITTED
    objective_terms_ = fitted("pair_.objective_terms")
    atom_classes_ = fitted("pair_.atom_classes")

    @property
    def objective_(self) -> np.ndarray:
        return np.sum(list(self.objective_terms_.values()), axis=0)

    @property
    def n_iter_(self) -> int:
        return len(self.objective_)

    @property
    def calibration_(self) -> dict[str, Any] | None:
        return asdict(self.scorer_) if self.scorer_ else None

    @property
    def has_scores(self) -> bool:
        """Whether the fit stored what ``predict_proba`` and ``score_samples`` need."""
        return self.probability and self.scorer_ is not None

    @property
    def _holds_out(self) -> bool:
        return bool(self.probability or self.class_weight)

    @property
    def _is_evened(self) -> bool:
        return self.class_offsets_ is not None and self.class_weight == "balanced"

    def check_settings(self) -> None:
        super().check_settings()
        if isinstance(self.class_weight, dict):
            for label, weight in self.class_weight.items():
                check_number(f"class_weight[{label!r}]", weight, strict=True)
        elif self.class_weight not in (None, "balanced"):
            raise RadplError(f"class_weight must be 'balanced' or a weight for each label, got {self.class_weight!r}")

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        self.pair_: Any = self._fit_pair(data, rng)
        self.class_offsets_: np.ndarray | None = None
        self.scorer_ = None
        self.training_classes_ = data.in_source_order(data.labels)
        if self.probability or self.class_weight:
            held_out = refitted_residuals(data, self._fit_pair, rng)
            self._calibrate(data, held_out, held_out)

    def _fit_pair(self, data: Grouped, rng: np.random.RandomState) -> Pair:
        """The dictionaries alone, with every choice already made."""
        raise NotImplementedError

    def _derive(self) -> None:
        if self.atom_classes_[-1] + 1 != len(self.classes_):
            raise ValueError("its pairs do not match its classes")

    def _calibrate(self, data: Grouped, held_out: HeldOut, deciding: HeldOut) -> None:
        """The familiarity rests on the pair's own residuals, and all else on those that decide a label."""
        self.class_offsets_ = self._class_offsets(deciding, np.bincount(data.labels))
        if len(deciding.rows):
            costs = replace(deciding, residuals=self._offset(deciding.residuals))
            self.scorer_ = Calibration.fit(data, held_out, costs, self._is_evened)
        else:
            self.scorer_ = Calibration.guessed(data, self.pair_.residuals(data.samples))

    def _class_offsets(self, held_out: HeldOut, sizes: np.ndarray) -> np.ndarray | None:
        weights = None
        if isinstance(self.class_weight, dict):
            weights = weights_by_class(self.class_weight, self.classes_)
        elif self.class_weight is None or sizes.max() < EVEN_RATIO * sizes.min():
            return None
        return class_offsets(held_out, sizes, weights) if len(held_out.rows) else None

    def calibrate(self, X: np.ndarray, y: np.ndarray, fold_inputs: FoldInputs, groups: ArrayLike | None = None) -> None:
        """Fit the scores anew, for a model whose training rows came from a stage that learned from them.

        Such rows are easier than new ones, so that stage has to be refitted for each fold.

        Parameters
        ----------
        X : ndarray of shape (n_samples, n_features)
            What ``fit`` was given.
        y : ndarray of shape (n_samples,)
        fold_inputs : callable
            Takes the indices of a fold's training and held-out samples, refits the stage on the former, and returns the
            rows of both.
        groups : array-like of shape (n_samples,), optional
            What is to be held out together.
        """
        if not (self.probability or self.class_weight):
            return
        # A method that screens its samples trains some under another class, and some not at all.
        labels = np.searchsorted(self.classes_, y) if self.training_classes_ is None else self.training_classes_
        data = Grouped.of(self._scaled(X), labels, checked_groups(groups, len(labels)))

        def scaled_inputs(train: np.ndarray, held_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            X_train, X_held_out = fold_inputs(data.source_rows[train], data.source_rows[held_out])
            return self._scaled(X_train), self._scaled(X_held_out)

        held_out = refitted_residuals(data, self._fit_pair, np.random.RandomState(0), scaled_inputs)
        self._calibrate(data, held_out, held_out)

    def _calibrate_without_guesses(
        self, y: np.ndarray, groups: np.ndarray, is_guess: np.ndarray, inputs: RelabelledInputs
    ) -> None:
        """Fit the probabilities, the sets of labels and the held-out accuracy anew, on a person's labels alone."""
        rng = np.random.RandomState(0)

        def scaled(X: Any) -> np.ndarray:
            return self._scaled(X if isinstance(X, np.ndarray) else self._rows(X))

        def residuals(labels: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> np.ndarray:
            X_train, X_held_out = inputs(self.classes_[labels], train, held_out)
            return self._fit_pair(Grouped.of(scaled(X_train), labels[train]), rng).residuals(scaled(X_held_out))

        labels, costs = np.searchsorted(self.classes_, y), None
        with suppress(RadplError), single_blas_thread():  # a fold may be too small for settings that suit the set
            costs = held_out_beside_guesses(labels, groups, is_guess, residuals, self.class_offsets_)
        self.scorer_ = self._checked_scorer().on_labels(costs, self._is_evened)

    def _deciding(self, X: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """The residuals that label these scaled samples, given those of the pair."""
        return residuals

    def _deciding_residuals(self, X: np.ndarray) -> np.ndarray:
        return self._deciding(X, self.pair_.residuals(X))

    def _offset(self, residuals: np.ndarray) -> np.ndarray:
        return residuals if self.class_offsets_ is None else residuals + self.class_offsets_

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return -self._offset(self._deciding_residuals(X))

    def decision_function(self, X: Inputs) -> np.ndarray:
        if type(self).residuals is ScoredPair.residuals:
            return super().decision_function(X)
        scores = -self._offset(self.residuals(X) ** 2)  # a subclass is labelled by its own residuals
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def _checked_scorer(self) -> Calibration:
        check_is_fitted(self)
        if self.scorer_ is None:
            raise RadplError("the model was fitted without scores; they need a new fit")
        return self.scorer_

    def _warned_scorer(self) -> Calibration:
        scorer = self._checked_scorer()
        if scorer.n_held_out == 0 or (scorer.label_sets and scorer.label_sets.n_independent == 0):
            warnings.warn(self.score_caveats()[0], CalibrationWarning, stacklevel=3)
        return scorer

    def score_caveats(self) -> list[str]:
        """Why the probabilities and the familiarity are not to be relied on, if they are not.

        Returns
        -------
        messages : list of str
        """
        scorer = self._checked_scorer()
        n_held_out = scorer.n_held_out
        if n_held_out == 0:
            return ["with one sample per class, or one group, the scores could not be calibrated, so they only rank"]
        if scorer.label_sets:  # beside a model's guesses, these are the labels that a person gave
            n_held_out = min(n_held_out, scorer.label_sets.n_independent)
        if n_held_out == 0:
            return ["nearly all of its training labels were a model's guesses, so the probabilities are too sure"]
        if n_held_out < FEW_HELD_OUT:
            return [f"the scores were calibrated on only {n_held_out} samples, so they are rough"]
        return []

    def assess(self, X: Inputs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rank the classes and give both scores, in one pass over the features.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.

        Returns
        -------
        ranking : ndarray of int of shape (n_samples, n_classes)
            Indices in ``classes_``, from best to worst.
        probabilities : ndarray of shape (n_samples, n_classes)
            As from ``predict_proba``.
        familiarity : ndarray of shape (n_samples,)
            As from ``score_samples``.
        """
        scorer = self._checked_scorer()

        def side_by_side(chunk: np.ndarray) -> np.ndarray:
            scaled = self._scaled(chunk)
            residuals = self.pair_.residuals(scaled)
            is_own_rule = type(self)._scores is not ScoredPair._scores
            costs = -self._scores(scaled) if is_own_rule else self._offset(self._deciding(scaled, residuals))
            return np.column_stack([costs, scorer.familiarity(scaled, residuals)])

        found = self._in_chunks(side_by_side, X)
        costs, familiarity = found[:, :-1], found[:, -1]
        return np.argsort(costs, axis=1, kind="stable"), scorer.softmax.probabilities(costs), familiarity

    @available_if(offers_scores)
    def predict_proba(self, X: Inputs) -> np.ndarray:
        """The probability of each class. The largest is that of ``predict``'s label.

        It assumes that a sample is of one of the classes; ``score_samples`` tells whether it is.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            The columns follow ``classes_``.
        """
        softmax = self._warned_scorer().softmax
        return self._in_chunks(lambda chunk: softmax.probabilities(-self._scores(self._scaled(chunk))), X)

    @available_if(offers_scores)
    def predict_set(self, X: Inputs, coverage: float = 0.9) -> np.ndarray:
        """The labels among which the right one lies about that often.

        That is an estimate for samples like the training set's, and no guarantee. If there were too few training
        samples for the level, every set holds every class, with a ``CalibrationWarning``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.
        coverage : float, default=0.9
            Above 0 and below 1.

        Returns
        -------
        is_member : ndarray of bool of shape (n_samples, n_classes)
            The columns follow ``classes_``. The label of ``predict`` is always in the set.
        """
        check_coverage("coverage", coverage)
        label_sets = self._label_sets()
        if shortage := label_sets.shortage(coverage):
            warnings.warn(shortage, CalibrationWarning, stacklevel=2)
        return label_sets.members(self.predict_proba(X), coverage)

    def _label_sets(self) -> LabelSets:
        if (label_sets := self._checked_scorer().label_sets) is None:
            raise RadplError("the model was stored without what sets of labels need; they need a new fit")
        return label_sets

    @available_if(offers_scores)
    def score_samples(self, X: Inputs) -> np.ndarray:
        """How much each sample is like any of the classes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images, and gives a blank or noise image 0.

        Returns
        -------
        familiarity : ndarray of shape (n_samples,)
            From 0 to 1. About 5% of new samples of known classes fall under 0.05.
        """
        self._warned_scorer()
        return self.assess(X)[2]

    def residuals(self, X: Inputs) -> np.ndarray:
        """‖y − DPy‖ for each scaled sample y and each class's pair; with a kernel, in its space.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.

        Returns
        -------
        residuals : ndarray of shape (n_samples, n_classes)
            The columns follow ``classes_``.
        """
        squares = self._in_chunks(lambda chunk: self._deciding_residuals(self._scaled(chunk)), X)
        return np.sqrt(np.maximum(squares, 0))

    def rebuilding_samples(self, X: Inputs, count: int = 3) -> tuple[np.ndarray, np.ndarray]:
        """The training samples that weigh most in each sample's reconstruction by the class that it is given.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.
        count : int, default=3

        Returns
        -------
        indices : ndarray of int of shape (n_samples, count)
            Into the training set, the heaviest first; -1 where no further sample has a positive weight.
        shares : ndarray of shape (n_samples, count)
            Of the sum of the positive weights.
        """
        check_number("count", count, minimum=1, integer=True)

        def heaviest(chunk: np.ndarray) -> np.ndarray:
            scaled = self._scaled(chunk)
            winners = self._scores(scaled).argmax(axis=1)
            indices, shares = np.full((len(scaled), count), -1), np.zeros((len(scaled), count))
            for label in np.unique(winners):
                rows, sources = winners == label, self._atom_sources(label)
                weights = np.maximum(self.pair_.mixtures(scaled[rows], label), 0)
                best = np.argsort(-weights, axis=1, kind="stable")[:, :count]
                indices[rows, : len(sources)] = sources[best]
                shares[rows, : len(sources)] = normalize(weights, "l1")[np.arange(len(best))[:, None], best]
            return np.stack([np.where(shares > 0, indices, -1), shares], axis=1)

        found = self._in_chunks(heaviest, X)
        return found[:, 0].astype(int), found[:, 1]

    def _atom_sources(self, label: int) -> np.ndarray:
        """The training samples that a class's atoms are made of."""
        if self.training_classes_ is None:
            raise RadplError(NO_SOURCES)
        return np.flatnonzero(self.training_classes_ == label)
