"""A model that `radpl fit` trained on a whole set, as a run and a registered model."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mlflow.entities import Metric, Param

from flows.config.schema import check_registration
from flows.tracking.models import log_model, register
from flows.tracking.tracker import Tracker, now
from flows.workspace import Workspace
from radpl._utils.digest import code_digest
from radpl._utils.digest import digest as joint_digest
from radpl.datasets import data_digest
from radpl.errors import RadplError
from radpl.features.chains import describe
from radpl.methods import classifier_parameters
from radpl.solvers.scores.accuracy import HeldOutAccuracy
from radpl.training import Training

#: No experiment of a workspace can have this name.
EXPERIMENT = "trained models"
#: MLflow limits a run's name to 250 characters.
MAX_NAME = 200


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

    def complete(self, paths: Sequence[Path], training: Training, held_out: HeldOutAccuracy | None) -> str:
        """Log and register the model; returns a line that says where it is."""
        tracker, client, model = self.tracker, self.tracker.client, training.model
        name, digests = " + ".join(path.resolve().name for path in paths)[:MAX_NAME], list(map(data_digest, paths))
        digest = digests[0] if len(digests) == 1 else joint_digest(digests)
        title = type(model.classifier).__name__
        parameters = classifier_parameters(model.classifier, ["random_state"]) | {
            "dataset": name,
            "features": describe(model.stages),
            "n_train": model.classifier.class_sizes_.sum(),
            "data_digest": digest,
            "code_digest": code_digest(),
        }
        parameters |= {f"chosen.{key}": value for key, value in training.choices.items()}
        metrics = {
            "train_seconds": training.seconds,
            "loo_accuracy": training.chooser and training.chooser.loo_accuracy_,
            "held_out_accuracy": held_out.accuracy if held_out else None,
        }
        with tracker.workspace.exclusive(EXPERIMENT), tracker.errors():
            run = tracker.create_run(tracker.experiment_id(EXPERIMENT), f"{title} on {name}", {}, name, digest)
            run_id, status = run.info.run_id, "FAILED"
            try:
                client.log_batch(
                    run_id,
                    [Metric(key, value, now(), 0) for key, value in metrics.items() if value is not None],
                    [Param(key, str(value)) for key, value in parameters.items()],
                )
                model_id = log_model(client, run_id, model, title)
                version = register(client, model_id, run_id, self.address)
                status = "FINISHED"
            finally:
                client.set_terminated(run_id, status)
        registered, _, alias = self.address.partition("@")
        return f"Registered version {version} as models:/{self.address if alias else f'{registered}/{version}'}"
