"""A model that `radpl fit` trained on a whole set, as a run and a registered model."""

from dataclasses import dataclass
from pathlib import Path

from mlflow.entities import Metric, Param

from flows.config.schema import check_registration
from flows.tracking.models import InputForm, log_model, register
from flows.tracking.tracker import Tracker, now
from flows.workspace import Workspace
from radpl._utils.digest import code_digest
from radpl.datasets import Dataset, data_digest
from radpl.errors import RadplError
from radpl.evaluation.fitting import Fitted
from radpl.features.recipes import describe, joined
from radpl.methods import classifier_parameters

#: No experiment of a workspace can have this name.
EXPERIMENT = "trained models"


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

    def complete(self, path: Path, dataset: Dataset, model: Fitted) -> str:
        """Log and register the model; returns a line that says where it is."""
        tracker, client, name, digest = self.tracker, self.tracker.client, path.resolve().name, data_digest(path)
        title = type(model.classifier).__name__
        parameters = classifier_parameters(model.classifier, ["random_state"]) | {
            "dataset": name,
            "features": describe(model.stages),
            "n_train": len(dataset),
            "data_digest": digest,
            "code_digest": code_digest(),
        }
        parameters |= {f"chosen.{key}": value for key, value in model.choices.items()}
        metrics = {"train_seconds": model.seconds, "loo_accuracy": model.chooser and model.chooser.loo_accuracy_}
        with tracker.workspace.exclusive(EXPERIMENT), tracker.errors():
            run = tracker.create_run(tracker.experiment_id(EXPERIMENT), f"{title} on {name}", {}, name, digest)
            run_id, status = run.info.run_id, "FAILED"
            try:
                client.log_batch(
                    run_id,
                    [Metric(key, value, now(), 0) for key, value in metrics.items() if value is not None],
                    [Param(key, str(value)) for key, value in parameters.items()],
                )
                form = InputForm(dataset.dtype, dataset.image_shape, dataset.columns)
                model_id = log_model(client, run_id, joined(model.stages, model.classifier), form, title)
                version = register(client, model_id, run_id, self.address)
                status = "FINISHED"
            finally:
                client.set_terminated(run_id, status)
        registered, _, alias = self.address.partition("@")
        return f"Registered version {version} as models:/{self.address if alias else f'{registered}/{version}'}"
