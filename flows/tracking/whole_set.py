"""Logging a model that `radpl fit` or a release has trained, as one MLflow run."""

from collections.abc import Iterator
from contextlib import contextmanager

from flows.tracking.parameters import network_parameters
from flows.tracking.tracker import Tracker, now
from radpl._utils.digest import code_digest
from radpl.base import settings_used
from radpl.evaluation.findings import Findings
from radpl.features.chains import describe
from radpl.model import Model
from radpl.model.methods import classifier_parameters


@contextmanager
def training_run(
    tracker: Tracker, experiment: str, findings: Findings, model: Model, dataset: str, digest: str
) -> Iterator[str]:
    """Yield the id of a new run that holds a trained model's parameters and figures.

    Hold the experiment's lock meanwhile, or another command takes the run for one that was killed.
    """
    training, title = findings.training, type(model.classifier).__name__
    used = settings_used(model.classifier)
    parameters = {name: used[name] for name in classifier_parameters(model.classifier, ["random_state"])} | {
        "dataset": dataset,
        "features": describe(model.stages),
        "n_train": model.classifier.class_sizes_.sum(),
        "data_digest": digest,
        "code_digest": code_digest(),
    }
    parameters |= network_parameters([*model.stages, model.classifier])
    parameters |= {f"chosen.{key}": value for key, value in training.choices.items()}
    metrics = {
        "train_seconds": training.seconds,
        "loo_accuracy": training.chooser.loo_accuracy_ if training.chooser else None,
        "held_out_accuracy": findings.accuracy.accuracy if findings.accuracy else None,
    }
    with tracker.run(experiment, f"{title} on {dataset}", dataset, digest) as run_id:
        tracker.log(run_id, parameters, [(key, value, 0) for key, value in metrics.items() if value is not None], now())
        yield run_id
