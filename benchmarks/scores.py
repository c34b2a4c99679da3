"""The calibration of the probabilities, and telling withheld classes from known ones, beside logistic regression."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import show
from benchmarks.sets import SPLITS, RealSet, over_splits, percentages, real_sets
from radpl import RADPL, AutoRADPL, KernelRADPL
from radpl.baselines import DPL, Logistic
from radpl.evaluation.scores import calibration_error, unknown_class_metrics
from radpl.evaluation.splits import is_withheld

TRAINING_SAMPLES, WITHHELD = 15, 0.3
MODELS = {
    "KernelRADPL": KernelRADPL,
    "RADPL": partial(RADPL, probability=True),
    "DPL": partial(DPL, probability=True),
    "Logistic": Logistic,
}


def measure(make: Any, X: Any, data: RealSet) -> dict[str, float]:
    def one(split: int) -> tuple[dict[str, float], np.ndarray, np.ndarray]:
        (train, test), y = data.split(split, TRAINING_SAMPLES), data.labels
        is_unknown = is_withheld(y, WITHHELD, 0, split)
        train, known = train[~is_unknown[train]], test[~is_unknown[test]]
        model = make(random_state=split, n_jobs=1).fit(X[train], y[train])
        metrics = unknown_class_metrics(model, X[known], X[test[is_unknown[test]]])
        return metrics, model.predict_proba(X[known]).max(axis=1), model.predict(X[known]) == y[known]

    metrics, confidence, is_right = zip(*over_splits(one), strict=True)
    means = {name: float(np.mean([each[name] for each in metrics])) for name in metrics[0]}
    return means | {"error": calibration_error(np.concatenate(confidence), np.concatenate(is_right))}


def show_with_means(header: list[str], rows: dict[str, list[float]], note: str) -> None:
    rows = rows | {"Mean": np.mean(list(rows.values()), axis=0).tolist()}
    show(["Set", *header], [[name, *percentages(row)] for name, row in rows.items()], note)


def main() -> None:
    errors, rejection, automatic = {}, {}, {}
    for data in real_sets():
        for kind, X in data.features().items():
            found = {title: measure(make, X, data) for title, make in MODELS.items()}
            ours, name = found["KernelRADPL"], f"{data.name}, {kind}"
            errors[name] = [each["error"] for each in found.values()]
            aurocs = [found[title]["auroc"] for title in ("KernelRADPL", "RADPL", "Logistic")]
            rejection[name] = [*aurocs, ours["known_kept"], found["RADPL"]["known_kept"], ours["strangers_rejected"]]
        if data.dataset.images is not None:
            auto = measure(AutoRADPL, data.candidates, data)
            automatic[data.name] = [auto[key] for key in ("error", "auroc", "known_kept", "strangers_rejected")]
    show_with_means(list(MODELS), errors, f"Calibration error in points, over the predictions of {SPLITS} splits.")
    header = ["AUROC, kernel", "AUROC, RADPL", "AUROC, logistic", "Kept, kernel", "Kept, RADPL", "Rejected, kernel"]
    show_with_means(header, rejection, "In per cent. A sample is rejected if its familiarity is under 0.05.")
    show_with_means(["Calibration error", "AUROC", "Known kept", "Unknown rejected"], automatic, "AutoRADPL.")


if __name__ == "__main__":
    main()
