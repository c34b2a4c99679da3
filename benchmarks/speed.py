"""RA-DPL and our DPL beside dictlearn's DPL, on the paper's three face protocols."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from dictlearn.classification import DPLClassifier
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from benchmarks.common import hardware, peak_megabytes, seconds, show
from benchmarks.protocols import PROTOCOLS, load
from radpl import RADPL
from radpl._utils.gram import Gram, ShiftedInverse, unit_rows
from radpl.baselines import DPL
from radpl.evaluation.splits import split_indices

REPEATS = 11


def product_rate(dtype: type) -> float:
    """Floating-point operations a second in a large matrix product, on all cores: the best that the machine shows."""
    matrix: np.ndarray = np.ones((2500, 2500), dtype)
    return 2 * len(matrix) ** 3 / min(seconds(lambda: matrix @ matrix) for _ in range(REPEATS))


def ideal_seconds(fit: Callable[[], object], shape: tuple[int, ...], rates: dict[str, float]) -> float:
    """What a fit's products with n×n matrices would take at the machine's rate. The rest counts as nothing."""
    n_samples, n_features = shape
    costs = [n_samples * n_features**2 / rates["float64"]]

    def counted(method: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        result = method(*arguments)
        costs.append(2 * result.size * n_features / rates[result.dtype.name])
        return result

    with ExitStack() as stack:
        for cls, name in ((Gram, "times"), (ShiftedInverse, "times"), (ShiftedInverse, "times_samples")):
            stack.enter_context(
                mock.patch.object(cls, name, autospec=True, side_effect=partial(counted, getattr(cls, name)))
            )
        fit()
    return sum(costs)


def compare(name: str, rates: dict[str, float]) -> list[list[str]]:
    title, X, y = load(name)
    *_, train_per_class, atoms = PROTOCOLS[name]
    train, test = split_indices(y, train_per_class, 0, 0)
    # dictlearn does not scale samples itself.
    X_train, X_test = unit_rows(X[train]), unit_rows(X[test])

    def accuracy(model: Any) -> str:
        return f"{100 * model.score(X_test, y[test]):.2f}"

    peer, peer_fits, peer_predictions = DPLClassifier(atoms, max_iter=20, random_state=0), [], []
    for threads in sorted({1, cpu_count()}):
        with threadpool_limits(threads):
            peer_fits.append(seconds(partial(peer.fit, X_train, y[train])))
            peer_predictions.append(seconds(partial(peer.predict, X_test), 3))
    peer_fit, peer_predict, peer_accuracy = min(peer_fits), min(peer_predictions), accuracy(peer)
    peer_memory = peak_megabytes(partial(peer.set_params(max_iter=1).fit, X_train, y[train]))
    rows = [
        [
            title,
            "dictlearn DPL, 20 rounds",
            peer_accuracy,
            "",
            f"{peer_fit:.2f}",
            "",
            f"{peer_predict:.3f}",
            "",
            peer_memory,
            "",
        ]
    ]

    for label, model in {
        "RADPL()": RADPL(atoms, random_state=0),
        "RADPL(max_iter=20, tol=0)": RADPL(atoms, max_iter=20, tol=0, random_state=0),
        "DPL(), 20 rounds": DPL(atoms, random_state=0),
    }.items():
        fit = partial(model.fit, X_train, y[train])
        fit_time, predict_time = seconds(fit, REPEATS), seconds(partial(model.predict, X_test), REPEATS)
        direct = RADPL(**model.get_params() | {"solver": "direct"}) if isinstance(model, RADPL) else None
        predict_ideal = 4 * X_test.size * len(model.analysis_) / rates["float32"]
        rows.append(
            [
                "",
                label,
                accuracy(model),
                accuracy(direct.fit(X_train, y[train])) if direct else "",
                f"{fit_time:.3f}",
                f"{peer_fit / fit_time:.1f}×",
                f"{predict_time:.3f}",
                f"{peer_predict / predict_time:.1f}×",
                peak_megabytes(fit),
                f"{ideal_seconds(fit, X_train.shape, rates) / fit_time:.0%} / {predict_ideal / predict_time:.0%}",
            ]
        )
    return rows


def main() -> None:
    rates = {np.dtype(dtype).name: product_rate(dtype) for dtype in (np.float64, np.float32)}
    header = [
        "Data",
        "Model",
        "Accuracy",
        "Direct solver",
        "Fit (s)",
        "Faster",
        "Predict (s)",
        "Faster",
        "Fit peak (MB)",
        "Share of rate",
    ]
    speeds = " and ".join(f"{rate / 1e9:.0f} GFLOP/s in {name}" for name, rate in rates.items())
    note = f"{hardware()}. Matrix products reach {speeds}."
    show(header, [row for name in PROTOCOLS for row in compare(name, rates)], note)


if __name__ == "__main__":
    main()
