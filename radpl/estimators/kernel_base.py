"""What the classifiers with a kernel share: its settings, its choice, and its place in the fitted state."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from radpl.base import Classifier
from radpl.solvers.grouping import Grouped
from radpl.solvers.kernel_search import GAMMAS, WHITENINGS, Judge, KernelChoice, choose_kernel
from radpl.solvers.kernels import Gaussian, Kernel, Recipe


@dataclass(eq=False, repr=False, kw_only=True)
class KernelClassifier(Classifier):
    """``whitening`` and ``gamma`` are fixed if given, and otherwise chosen among the same candidates for all.

    Fitted attributes: ``best_params_``; ``kernel_``, the terms of the kernel; and ``landmarks_``, the training
    samples that a new one is compared with, in the kernel's coordinates.
    """

    whitening: float | None = None
    gamma: float | None = None

    _non_negative: ClassVar[tuple[str, ...]] = ("whitening",)

    def own_search(self) -> dict[str, list[Any]]:
        return {
            "whitening": list(WHITENINGS) if self.whitening is None else [self.whitening],
            "gamma": list(GAMMAS) if self.gamma is None else [self.gamma],
        }

    def _choose_kernel(self, samples: np.ndarray, judge: Judge) -> KernelChoice:
        search = self.own_search()
        return choose_kernel(samples, judge, search["whitening"], search["gamma"], self.normalize, self.n_jobs)

    def _fit_kernel(self, data: Grouped, recipes: list[Recipe]) -> tuple[np.ndarray, np.ndarray]:
        """Fit the kernel; returns the samples in its coordinates and their labels, both sorted by class."""
        self._kernel = Kernel([Gaussian.fit(data.samples, recipe, self.normalize) for recipe in recipes])
        self.kernel_ = [asdict(term) for term in self._kernel.terms]
        order = np.argsort(data.labels, kind="stable")
        return self._kernel.points(data.samples)[order], data.labels[order]

    def _derive(self) -> None:
        self._kernel = Kernel([Gaussian.from_state(state) for state in self.kernel_])
        self._landmarks = self.landmarks_.astype(np.float64, copy=False)

    def _kernel_rows(self, X: np.ndarray) -> np.ndarray:
        """k(x, landmark) for scaled samples."""
        return self._kernel(self._kernel.points(X.astype(np.float64, copy=False)), self._landmarks)
