"""RA-DPL beside dictlearn's DPL, a ridge classifier and an SVM, on the paper's three face protocols."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from dictlearn.classification import DPLClassifier
from joblib import cpu_count
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from benchmarks.common import Target, best_seconds, hardware, peak_megabytes, seconds, show, show_targets
from benchmarks.protocols import PROTOCOLS, load
from radpl import RADPL, RADPLCV
from radpl._utils.gram import unit_rows
from radpl.estimators.tuning import best_settings, grid_points
from radpl.evaluation.splits import split_indices

ROUNDS = (1, 2, 3, 5, 10, 20)
#: Accuracies within this many points count as the same.
MARGIN = 0.25


@dataclass(frozen=True, eq=False)
class Split:
    title: str
    atoms: int
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray

    @classmethod
    def of(cls, name: str) -> "Split":
        title, X, y = load(name)
        *_, train_per_class, atoms = PROTOCOLS[name]
        train, test = split_indices(y, train_per_class, 0, 0)
        # The others do not scale samples themselves.
        return cls(title, atoms, unit_rows(X[train]), y[train], unit_rows(X[test]), y[test])

    def accuracy(self, model: Any) -> float:
        return 100 * model.score(self.X_test, self.y_test)


class Contender:
    """One of the two compared libraries. Both are timed by the same code."""

    def __init__(self, split: Split, make: Callable[[int, int], Any]) -> None:
        """Keep a function ``make``, which builds a model from a number of iterations and a number of threads."""
        self.split, self._make = split, make
        self.fitted, self.fit_seconds = cache(self._fitted), cache(self._fit_seconds)
        self._thread_counts = sorted({1, cpu_count()})
        self._threads = min(self._thread_counts, key=partial(self._fit_seconds, 1))

    def _fit_seconds(self, rounds: int, threads: int | None = None) -> float:
        threads = threads or self._threads
        with threadpool_limits(threads):
            return best_seconds(partial(self._make(rounds, threads).fit, self.split.X, self.split.y))

    def _fitted(self, rounds: int) -> tuple[float, str]:
        """Return the accuracy, and the megabytes that the fit allocates."""
        model = self._make(rounds, self._threads)
        with threadpool_limits(self._threads):
            memory = peak_megabytes(partial(model.fit, self.split.X, self.split.y))
        return self.split.accuracy(model), memory

    def rounds_to_reach(self, accuracy: float) -> int:
        return next(rounds for rounds in ROUNDS if self.fitted(rounds)[0] >= accuracy)

    def predict_seconds(self) -> float:
        times = []
        for threads in self._thread_counts:
            with threadpool_limits(threads):
                model = self._make(1, threads).fit(self.split.X, self.split.y)
                times.append(best_seconds(partial(model.predict, self.split.X_test)))
        return min(times)


def against_dictlearn(split: Split) -> tuple[list[list[str]], float]:
    """Return the table's rows, and how many times faster we predict."""
    theirs = Contender(split, lambda rounds, _: DPLClassifier(split.atoms, max_iter=rounds, random_state=0))
    ours = Contender(
        split, lambda rounds, threads: RADPL(split.atoms, max_iter=rounds, tol=0, n_jobs=threads, random_state=0)
    )
    level = min(theirs.fitted(20)[0], ours.fitted(2)[0]) - MARGIN
    cases = {
        f"Fit to {level:.2f}%": (theirs.rounds_to_reach(level), ours.rounds_to_reach(level)),
        "Fit, 3 rounds": (3, 3),
        "Fit, 20 rounds": (20, 20),
    }
    rows = []
    for case, (their_rounds, our_rounds) in cases.items():
        fits = [theirs.fitted(their_rounds), ours.fitted(our_rounds)]
        times = _times(theirs.fit_seconds(their_rounds), ours.fit_seconds(our_rounds))
        scores = " / ".join(f"{accuracy:.2f}" for accuracy, _ in fits)
        memories = " / ".join(memory for _, memory in fits)
        rows.append(["", case, f"{their_rounds} / {our_rounds}", scores, *times, memories])
    their_time, our_time = theirs.predict_seconds(), ours.predict_seconds()
    rows.append(["", "Predict", "", "", *_times(their_time, our_time), ""])
    rows[0][0] = split.title
    return rows, their_time / our_time


def _times(theirs: float, ours: float) -> list[str]:
    return [f"{theirs:.3f} / {ours:.3f}", f"{theirs / ours:.1f}×"]


def on_one_thread(split: Split) -> tuple[list[list[str]], float]:
    """Return the table's rows, and our fit as a multiple of the ridge classifier's."""
    models = {
        "RidgeClassifier(alpha=0.01)": RidgeClassifier(alpha=0.01),
        "RADPL()": RADPL(split.atoms, n_jobs=1, random_state=0),
        "SVC(C=100)": SVC(C=100),
    }
    rows: list[list[str]] = []
    fits = []
    with threadpool_limits(1):
        for name, model in models.items():
            fits.append(best_seconds(partial(model.fit, split.X, split.y)))
            predict = best_seconds(partial(model.predict, split.X_test))
            figures = [
                f"{split.accuracy(model):.2f}",
                f"{fits[-1]:.3f}",
                f"{fits[-1] / fits[0]:.1f}×",
                f"{predict:.3f}",
            ]
            rows.append(["" if rows else split.title, name, *figures])
    return rows, fits[1] / fits[0]


def searches(split: Split) -> tuple[list[list[str]], list[float]]:
    """Return the table's rows, and how many times faster than separate fits the whole and the halved search are."""
    model = RADPL(split.atoms, random_state=0)
    one_fit = best_seconds(partial(model.fit, split.X, split.y))

    def separate_fits() -> None:
        chosen = best_settings(clone(model), split.X, split.y, grid_points(model, None), 5, 0)
        model.set_params(**chosen).fit(split.X, split.y)

    whole, halved = (RADPLCV(split.atoms, halving=halving, random_state=0) for halving in (False, True))
    cases = {
        "A fit for each candidate and fold": (model, seconds(separate_fits)),
        "RADPLCV()": (whole, seconds(partial(whole.fit, split.X, split.y))),
        "RADPLCV(halving=True)": (halved, seconds(partial(halved.fit, split.X, split.y))),
    }
    rows = [
        [name, f"{split.accuracy(fitted):.2f}", f"{time:.2f}", f"{time / one_fit:.0f}"]
        for name, (fitted, time) in cases.items()
    ]
    plain, *ours = (time for _, time in cases.values())
    return rows, [plain / time for time in ours]


def main() -> None:
    splits = [Split.of(name) for name in PROTOCOLS]
    first = splits[0]

    tables, speedups = zip(*map(against_dictlearn, splits), strict=True)
    header = ["Data", "Task", "Rounds", "Accuracy (%)", "Seconds", "Faster", "Fit peak (MB)"]
    show(header, [row for table in tables for row in table], f"dictlearn's DPL / RADPL. {hardware()}.")

    tables, multiples = zip(*map(on_one_thread, splits), strict=True)
    header = ["Data", "On one thread", "Accuracy (%)", "Fit (s)", "Against ridge", "Predict (s)"]
    show(header, [row for table in tables for row in table])

    rows, (whole, halved) = searches(first)
    show([f"Search on {first.title}", "Accuracy (%)", "Seconds", "In default fits"], rows)
    show_targets(
        Target(f"Predict on {first.title}, times faster than dictlearn", speedups[0], at_least=4),
        Target("Fit against RidgeClassifier, on the worst set", max(multiples), at_most=3),
        Target("RADPLCV, times faster than separate fits", whole, at_least=3),
        Target("The same with halving=True", halved, at_least=3),
    )


if __name__ == "__main__":
    main()
