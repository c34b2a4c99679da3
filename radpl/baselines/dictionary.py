"""The base class of the baselines that code a sample on a synthesis dictionary."""

from dataclasses import replace

import numpy as np

from radpl.base import Classifier
from radpl.solvers.baselines.class_dictionaries import ClassDictionaries
from radpl.solvers.grouping import Grouped

#: The number of ADMM steps for a test sample's lasso. On YaleB they bring its cost within 0.1% of the minimum.
TEST_STEPS = 30
#: The class index of an atom that all classes share.
SHARED = -1


class DictionaryClassifier(Classifier):
    """A classifier that codes each sample on a synthesis dictionary.

    Its fitted attributes are ``synthesis_``, of shape (n_features, atoms), and ``atom_classes_``, which holds each
    atom's index in ``classes_``, or -1 for a shared atom. The iterative methods also have ``objective_`` and
    ``n_iter_``.
    """

    synthesis_: np.ndarray
    atom_classes_: np.ndarray

    def _fit(self, data: Grouped, rng: np.random.RandomState) -> None:
        # Atoms stay in the span of the N samples, so with more features than that, N coordinates are enough.
        if len(data.samples) >= data.samples.shape[1]:
            self.synthesis_ = self._learn(data, rng).T
        else:
            basis, coordinates = np.linalg.qr(data.samples.T)
            atoms = self._learn(replace(data, samples=coordinates.T.copy()), rng)
            self.synthesis_ = (atoms @ basis.T).T

    def _learn(self, data: Grouped, rng: np.random.RandomState) -> np.ndarray:
        """Set the other fitted attributes and return the atoms, in rows."""
        raise NotImplementedError

    def _record(self, history: list[float]) -> None:
        self.objective_, self.n_iter_ = np.array(history), len(history)

    def _unpack(self, model: ClassDictionaries) -> np.ndarray:
        """Set the fitted attributes from a solver's result, and return all its atoms in rows."""
        n_classes, count, _ = model.atoms.shape
        self.atom_classes_ = np.append(np.repeat(np.arange(n_classes), count), np.full(len(model.shared), SHARED))
        self._record(model.history)
        return np.concatenate([*model.atoms, model.shared])

    def _class_errors(self, X: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return ‖x − (the shared atoms' reconstruction) − (class c's reconstruction)‖² for each sample and class."""
        atoms, is_shared = self.synthesis_.T, self.atom_classes_ == SHARED
        rest = X - codes[:, is_shared] @ atoms[is_shared]
        correlations = rest @ atoms.T
        errors = np.empty((len(X), len(self.classes_)))
        for index in range(len(self.classes_)):
            own = np.flatnonzero(self.atom_classes_ == index)
            overlaps = atoms[own] @ atoms[own].T
            errors[:, index] = np.vecdot(codes[:, own], codes[:, own] @ overlaps - 2 * correlations[:, own])
        return errors + np.vecdot(rest, rest)[:, None]
