"""KernelRADPL's selection and fit, timed against a grid search over scikit-learn's SVC, and on a large set."""

from functools import partial

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from benchmarks.common import hardware, in_own_process, seconds, show, synthetic
from benchmarks.protocols import PROTOCOLS, load
from radpl import KernelRADPL
from radpl._utils.gram import unit_rows
from radpl.evaluation.splits import split_indices

REPEATS = 3
#: Classes, samples per class, features.
LARGE = (10, 6000, 784)
SIZES = (3000, 4000, 4100, 5000, 6000, 7000, 7100, 10000)


def compare(title: str, X: np.ndarray, y: np.ndarray, train_per_class: float) -> list[str]:
    train, test = split_indices(y, train_per_class, 0, 0)
    X = unit_rows(X)
    width = 1 / X[train].var(axis=0).sum()
    grid = {"C": [1, 10, 100], "gamma": [width / 4, width]}
    models = [GridSearchCV(SVC(), grid, cv=3), *(KernelRADPL(random_state=0, n_jobs=n_jobs) for n_jobs in (-1, 1))]
    theirs, *ours = (seconds(partial(model.fit, X[train], y[train]), REPEATS) for model in models)
    return [
        f"{title}, {len(train)} × {X.shape[1]}",
        *(f"{100 * model.score(X[test], y[test]):.2f}" for model in models[:2]),
        f"{theirs:.2f}",
        *(f"{time:.2f} ({time / theirs:.2f})" for time in ours),
    ]


def large_fit() -> float:
    return seconds(partial(KernelRADPL(random_state=0).fit, *synthetic(*LARGE)))


def growth() -> list[list[str]]:
    """Measure fits with fewer and more samples than landmarks, and below and above the size that needs chunks."""
    times = [seconds(partial(KernelRADPL(random_state=0).fit, *synthetic(10, size // 10, 384))) for size in SIZES]
    return [
        ["Seconds", *(f"{time:.1f}" for time in times)],
        ["Ratio to 4,000", *(f"{time / times[1]:.1f}" for time in times)],
    ]


def main() -> None:
    rows = [compare(*load(name), PROTOCOLS[name][3]) for name in PROTOCOLS]
    digits = load_digits()
    rows.append(compare("digits", digits.data, digits.target, 0.5))
    elapsed, peak = in_own_process(large_fit)
    header = ["Training set", "SVC (%)", "KernelRADPL (%)", "SVC (s)", "KernelRADPL (s, ratio)", "On one thread"]
    large = (
        f"{LARGE[0] * LARGE[1]:,} × {LARGE[2]} synthetic samples in {LARGE[0]} classes take {elapsed:.0f} s, and "
        f"the process peaks at {peak:.2f} GB with its float64 input."
    )
    show(header, rows, f"{large} {hardware()}.")
    show(
        ["Samples", *(f"{size:,}" for size in SIZES)], growth(), "Each sample has 384 values, and there are 10 classes."
    )


if __name__ == "__main__":
    main()
