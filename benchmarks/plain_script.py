"""The 70 fits of the default run as one plain Prefect and MLflow script, which ``benchmarks.plain`` times.

It has the same features, classifiers and splits. Each fit is a Prefect task and an MLflow run, with its parameters,
metrics and saved model. Prefect starts its own temporary server. It draws no report, and keeps nothing between runs.

    python plain_script.py data/orl BETA
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import mlflow
import numpy as np
from joblib import cpu_count
from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import ThreadPoolTaskRunner
from sklearn.metrics import balanced_accuracy_score, f1_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from radpl import PerClassSplit, load_dataset, save_model
from radpl.features.chains import Step, make_stage
from radpl.model.methods import make_classifier

Methods = dict[str, dict[str, Any]]


def experiments(beta: float) -> dict[str, tuple[Step, list[Step], Methods]]:
    """Return each experiment's feature stage, its stages for each training split, and its methods."""
    on_pixels: Methods = {
        "radpl": {"beta": beta, "lam": None},
        "radpl-kernel": {},
        "dpl": {"tau": 0.05, "lam": 3e-3, "gamma": 1e-4},
        "ridge": {},
    }
    return {
        "orl": ({"pixels": {"size": 32}}, [], on_pixels),
        "orl_faces": ({"random_faces": {"n_components": 504}}, [], {"radpl": {}, "radpl-kernel": {}}),
        "orl_pyramid": ({"pyramid": {"n_words": 50, "levels": 3}}, [{"pca": {"n_components": 150}}], {"radpl": {}}),
    }


@task(cache_policy=NO_CACHE)
def extract(step: Step, images: Any) -> np.ndarray:
    return make_stage(step).fit_transform(images)


@task(cache_policy=NO_CACHE)
def fit(model: Any, X: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray, run: dict[str, Any]) -> float:
    with mlflow.start_run(**run), tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        model.fit(X[train], y[train])
        train_seconds = time.perf_counter() - start
        predicted = model.predict(X[test])
        metrics = {
            "accuracy": float(np.mean(predicted == y[test])),
            "balanced_accuracy": balanced_accuracy_score(y[test], predicted),
            "macro_f1": f1_score(y[test], predicted, average="macro"),
            "train_seconds": train_seconds,
        }
        mlflow.log_params(model[-1].get_params())
        mlflow.log_metrics(metrics)
        save_model(model, Path(scratch, "model.radpl"))
        mlflow.log_artifact(str(Path(scratch, "model.radpl")))
    return metrics["accuracy"]


@flow(task_runner=ThreadPoolTaskRunner(max_workers=cpu_count()))
def compare(path: str, beta: float) -> dict[str, float]:
    dataset, accuracies = load_dataset(path), {}
    splits = list(PerClassSplit(5, 10, split_copies=True).split(None, dataset.target))
    for name, (step, per_split, methods) in experiments(beta).items():
        X, experiment_id = extract(step, dataset.images), mlflow.set_experiment(name).experiment_id
        futures: dict[str, list[Any]] = {method: [] for method in methods}
        with threadpool_limits(1):
            for method, settings in methods.items():
                for split, (train, test) in enumerate(splits):
                    classifier = make_classifier(method, settings, {"n_atoms": 5, "random_state": split, "n_jobs": 1})
                    model = make_pipeline(*map(make_stage, per_split), classifier)
                    run = {"experiment_id": experiment_id, "run_name": f"{method}, split {split}"}
                    futures[method].append(fit.submit(model, X, dataset.target, train, test, run))
            for method, own in futures.items():
                accuracies[f"{name}/{method}"] = float(np.mean([future.result() for future in own]))
    return accuracies


if __name__ == "__main__":
    print(json.dumps(compare(sys.argv[1], float(sys.argv[2]))))
