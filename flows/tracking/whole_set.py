"""A model that was trained once, by `radpl fit` or for a release, as a run in MLflow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mlflow.entities import Metric, Param

from flows.config.schema import check_registration
from flows.tracking.models import log_model
from flows.tracking.registry import register
from flows.tracking.tracker import Tracker, now
from flows.workspace import Workspace
from radpl._utils.digest import code_digest
from radpl._utils.digest import digest as joint_digest
from radpl.datasets import data_digest
from radpl.errors import RadplError
from radpl.evaluation.findings import Findings
from radpl.features.chains import describe
from radpl.methods import classifier_parameters
from radpl.model import Model

#: No experiment of a workspace can have this name.
EXPERIMENT = "trained models"
#: Of a data set, which MLflow limits.
MAX_NAME = 200


@contextmanager
def training_run(
    tracker: Tracker, experiment: str, findings: Findings, model: Model, dataset: str, digest: str
) -> Iterator[tuple[str, str]]:
    """Yield the ids of a new run and of its model, which is the training's with its record.

    Hold the experiment's lock meanwhile, or another command takes the run for one that was killed.
    """
    client, training, title = tracker.client, findings.training, type(model.classifier).__name__
    parameters = classifier_parameters(model.classifier, ["random_state"]) | {
        "dataset": dataset,
        "features": describe(model.stages),
        "n_train": model.classifier.class_sizes_.sum(),
        "data_digest": digest,
        "code_digest": code_digest(),
    }
    parameters |= {f"chosen.{key}": value for key, value in training.choices.items()}
    metrics = {
        "train_seconds": training.seconds,
        "loo_accuracy": training.chooser.loo_accuracy_ if training.chooser else None,
        "held_out_accuracy": findings.accuracy.accuracy if findings.accuracy else None,
    }
    with tracker.run(experiment, f"{title} on {dataset}", dataset, digest) as run_id:
        client.log_batch(
            run_id,
            [Metric(key, value, now(), 0) for key, value in metrics.items() if value is not None],
            [Param(key, str(value)) for key, value in parameters.items()],
        )
        yield run_id, log_model(client, run_id, model, title)


@dataclass(frozen=True)
class Registration:
    tracker: Tracker
    address: str

    @classmethod
    def open(cls, address: str) -> "Registration":
        """Call it before the fit, so that a bad name or a store that is down wastes no work."""
        try:
            check_registration(address)
        except ValueError as error:
            raise RadplError(f"--register: {error}") from None
        return cls(Tracker.open(Workspace.find()), address)

    def complete(self, paths: Sequence[Path], findings: Findings, model: Model) -> str:
        """Log and register the model; returns a line that says where it is."""
        name, digests = " + ".join(path.resolve().name for path in paths)[:MAX_NAME], list(map(data_digest, paths))
        digest = digests[0] if len(digests) == 1 else joint_digest(digests)
        with (
            self.tracker.workspace.exclusive(EXPERIMENT),
            training_run(self.tracker, EXPERIMENT, findings, model, name, digest) as (run_id, model_id),
        ):
            version = register(self.tracker.client, model_id, run_id, self.address)
        registered, _, alias = self.address.partition("@")
        return f"Registered version {version} as models:/{self.address if alias else f'{registered}/{version}'}"
