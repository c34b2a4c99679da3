"""The base class of the dictionary pairs. It adds probabilities, and a score for samples of unknown classes."""

import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.preprocessing import normalize
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from radpl._utils.checks import check_number, values_by_class
from radpl._utils.parallel import single_blas_thread
from radpl.base import UNFITTED, Classifier, Inputs, checked_groups, fitted
from radpl.errors import CalibrationWarning, RadplError
from radpl.solvers.grouping import Grouped
from radpl.solvers.guessed_labels import held_out_beside_guesses
from radpl.solvers.pair.linear import LinearPair
from radpl.solvers.scores.calibration import TINY, Calibration, class_offsets
from radpl.solvers.scores.folds import EVEN_RATIO
from radpl.solvers.scores.held_out import FoldInputs, HeldOut, Pair, RelabelledInputs, refitted_residuals
from radpl.solvers.scores.label_sets import LabelSets, check_coverage

#: With fewer calibration samples than this, even the least familiar one stands for more than 5% of new samples.
FEW_HELD_OUT = 19
NO_SOURCES = "the model does not record which training samples its atoms come from; for that you need a new fit"


def offers_scores(model: "ScoredPair") -> bool:
    if not model.probability:
        raise AttributeError("scores need a fit with probability=True")
    return True


@dataclass(eq=False, repr=False, kw_only=True)
class ScoredPair(Classifier):
    """Base class of the classifiers that predict the class with the smallest residual, and can give scores.

    A subclass implements ``_fit_pair``. Its ``probability`` says whether scores are wanted.

    Attributes
    ----------
    objective_ : ndarray of shape (n_iter_,)
        The objective after each iteration.
    objective_terms_ : dict of ndarray of shape (n_iter_,)
        The weighted terms of the objective, which add up to it.
    n_iter_ : int
        The number of iterations that were run.
    atom_classes_ : ndarray of shape (total atoms,)
        The index in ``classes_`` that each atom belongs to, ascending.
    class_offsets_ : ndarray of shape (n_classes,) or None
        The offsets that a ``class_weight`` adds to the squared residuals, or to their logarithms under a ``rule``
        above 0.
    calibration_ : dict or None
        The fitted values from which the scores are computed.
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
    def _balances_classes(self) -> bool:
        return self.class_offsets_ is not None and self.class_weight == "balanced"

    @property
    def _offsets_logarithms(self) -> bool:
        """Whether a rule divides the residuals. They then span orders of magnitude, which no added offset suits."""
        return isinstance(self.pair_, LinearPair) and self.pair_.rule > 0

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
        """Fit only the dictionaries, with every setting already chosen."""
        raise NotImplementedError

    def _derive(self) -> None:
        if self.atom_classes_[-1] + 1 != len(self.classes_):
            raise ValueError("its pairs do not match its classes")

    def _calibrate(self, data: Grouped, held_out: HeldOut, deciding: HeldOut) -> None:
        """Set the class offsets and the calibration of the scores.

        The familiarity is calibrated on ``held_out``, the pair's own residuals. Everything else is calibrated on
        ``deciding``, the residuals that decide a label.
        """
        self.class_offsets_ = self._class_offsets(deciding, np.bincount(data.labels))
        if len(deciding.rows):
            costs = replace(deciding, residuals=self._offset(deciding.residuals))
            self.scorer_ = Calibration.fit(data, held_out, costs, self._balances_classes)
        else:
            self.scorer_ = Calibration.without_held_out(data, self.pair_.residuals(data.samples))

    def _class_offsets(self, held_out: HeldOut, sizes: np.ndarray) -> np.ndarray | None:
        weights = None
        if isinstance(self.class_weight, dict):
            given = values_by_class("class_weight", self.class_weight, self.classes_)
            weights = np.array([1.0 if weight is None else weight for weight in given])
        elif self.class_weight is None or sizes.max() < EVEN_RATIO * sizes.min():
            return None
        if len(held_out.rows) == 0:
            return None
        if self._offsets_logarithms:
            logs = np.log(held_out.residuals + TINY, dtype=np.float64)
            held_out = replace(held_out, residuals=1 + logs - logs.min())
        return class_offsets(held_out, sizes, weights)

    def calibrate(self, X: np.ndarray, y: np.ndarray, fold_inputs: FoldInputs, groups: ArrayLike | None = None) -> None:
        """Calibrate the scores again, for a model whose training rows came from a stage that learned from them.

        Such rows are easier than new ones, so that stage has to be refitted for each fold.

        Parameters
        ----------
        X : ndarray of shape (n_samples, n_features)
            The rows that ``fit`` was given.
        y : ndarray of shape (n_samples,)
        fold_inputs : callable
            Takes the indices of a fold's training and held-out samples, refits the stage on the former, and returns the
            rows of both.
        groups : array-like of shape (n_samples,), optional
            Samples of one group are held out together.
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
        """Calibrate the probabilities and sets of labels, and cross-validate, on a person's labels alone."""
        rng = np.random.RandomState(0)

        def scaled(X: Any) -> np.ndarray:
            return self._scaled(X if isinstance(X, np.ndarray) else self._rows(X))

        def residuals(labels: np.ndarray, train: np.ndarray, held_out: np.ndarray) -> np.ndarray:
            X_train, X_held_out = inputs(self.classes_[labels], train, held_out)
            return self._fold_residuals(Grouped.of(scaled(X_train), labels[train]), scaled(X_held_out), rng)

        labels, costs = np.searchsorted(self.classes_, y), None
        with suppress(RadplError), single_blas_thread():  # a fold may be too small for settings that suit the set
            costs = held_out_beside_guesses(labels, groups, is_guess, residuals, self._offset)
        self.scorer_ = self._checked_scorer().on_labels(costs, self._balances_classes)

    def _fold_residuals(self, fold: Grouped, X: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
        """Fit on a fold's training samples, and return the residuals of other scaled samples."""
        return self._fit_pair(fold, rng).residuals(X)

    def _deciding(self, X: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Return the residuals that decide the labels of these scaled samples, given the pair's own residuals."""
        return residuals

    def _deciding_residuals(self, X: np.ndarray) -> np.ndarray:
        return self._deciding(X, self.pair_.residuals(X))

    def _offset(self, residuals: Any) -> Any:
        """Apply the class offsets to squared residuals, which may be an ONNX tensor."""
        if self.class_offsets_ is None:
            return residuals
        return residuals * np.exp(self.class_offsets_) if self._offsets_logarithms else residuals + self.class_offsets_

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return -self._offset(self._deciding_residuals(X))

    def decision_function(self, X: Inputs) -> np.ndarray:
        if type(self).residuals is ScoredPair.residuals:
            return super().decision_function(X)
        scores = -self._offset(self.residuals(X) ** 2)  # a subclass may override residuals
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
        """Return the reasons, if there are any, not to rely on the probabilities and the familiarity.

        Returns
        -------
        messages : list of str
        """
        scorer = self._checked_scorer()
        n_held_out = scorer.n_held_out
        if n_held_out == 0:
            return [
                "with one sample per class, or one group, the scores could not be calibrated; use them only to rank"
            ]
        if scorer.label_sets:  # if some labels were guesses, only a person's labels count
            n_held_out = min(n_held_out, scorer.label_sets.n_independent)
        if n_held_out == 0:
            return ["nearly all of its training labels were a model's guesses, so the probabilities are overconfident"]
        if n_held_out < FEW_HELD_OUT:
            return [f"the scores were calibrated on only {n_held_out} samples, so they are rough"]
        return []

    def assess(self, X: Inputs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the ranking of the classes, the probabilities and the familiarity, extracting features only once.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.

        Returns
        -------
        ranking : ndarray of int of shape (n_samples, n_classes)
            Indices in ``classes_``, from best to worst.
        probabilities : ndarray of shape (n_samples, n_classes)
            The same as ``predict_proba`` returns.
        familiarity : ndarray of shape (n_samples,)
            The same as ``score_samples`` returns.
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
        """Return the probability of each class. The label that ``predict`` gives has the largest.

        The probabilities assume that a sample belongs to one of the classes. Use ``score_samples`` to tell whether it
        does.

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
        """Return a set of labels for each sample, which holds the true label with a probability of about ``coverage``.

        The coverage is an estimate for samples like those of the training set, and not a guarantee. If there were too
        few training samples for that coverage, every set holds every class, and a ``CalibrationWarning`` is given.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.
        coverage : float, default=0.9
            The share of sets that should hold the true label. It must be above 0 and below 1.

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
            raise RadplError("the model was stored without the calibration for sets of labels; they need a new fit")
        return label_sets

    @available_if(offers_scores)
    def score_samples(self, X: Inputs) -> np.ndarray:
        """Return each sample's familiarity, which is low for a sample that is unlike every known class.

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
        """Return ‖y − DPy‖ for each scaled sample y and each class. A kernel model measures it in its own space.

        A linear pair divides it by ‖Py‖ to the power of its ``rule_``, so that the smallest always decides the label.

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
        """Return the training samples that weigh most in each sample's reconstruction by its predicted class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One sample per row. ``AutoRADPL`` also takes a sequence of images.
        count : int, default=3

        Returns
        -------
        indices : ndarray of int of shape (n_samples, count)
            Indices in the training set, largest weight first.
            They are -1 once no sample with a positive weight is left.
        shares : ndarray of shape (n_samples, count)
            Each sample's share of the sum of the positive weights.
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
        """Return the indices of the training samples that a class's atoms are made of."""
        if self.training_classes_ is None:
            raise RadplError(NO_SOURCES)
        return np.flatnonzero(self.training_classes_ == label)
