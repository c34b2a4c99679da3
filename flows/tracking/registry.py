"""One name in MLflow's model registry: its versions, their cards, and the aliases that move among them."""

import json
from dataclasses import dataclass

import mlflow
from mlflow import MlflowClient
from mlflow.entities.model_registry import ModelVersion

from flows.tracking.card import Card
from flows.tracking.models import log_beside_model, log_model, model_file
from flows.tracking.store import every_page, unless_missing
from radpl._utils.csv_text import csv_text
from radpl._utils.drafts import scratch_folder
from radpl.errors import RadplError, at
from radpl.evaluation.trial import MODEL_FILE
from radpl.model import Model
from radpl.model.files import model_from_bytes
from radpl.release.contenders import record_of
from radpl.serving.served_model import VERSION_FILE
from radpl.storage.record import Record, Verdict
from radpl.storage.training_set import TrainingSet

#: The tags of a version that people read in MLflow's UI.
VERDICT, REASON = "verdict", "reason"
HELD_BACK, NOT_JUDGED = "held back", "not judged"
#: MLflow's limit on the value of a tag.
MAX_TAG = 5000
#: The metrics of a run that are its model's accuracy, the most reliable first.
ACCURACY_METRICS = ("model_accuracy", "held_out_accuracy", "loo_accuracy")
DESCRIPTION = "A classifier from radpl. Each version's description is its card, which `radpl models show` prints too."


@dataclass(frozen=True)
class Registry:
    client: MlflowClient
    name: str

    def versions(self) -> list[ModelVersion]:
        """Return the versions, newest first."""
        found = every_page(self.client.search_model_versions, f"name = '{self.name}'")
        return sorted(found, key=number_of, reverse=True)

    def version(self, number: int) -> ModelVersion:
        versions = {number_of(version): version for version in self.versions()}
        if number not in versions:
            known = f"it has {', '.join(map(str, sorted(versions)))}" if versions else "nothing has that name"
            raise RadplError(f"the registry has no version {number} of {self.name}; {known}")
        return versions[number]

    def aliases(self) -> dict[str, int]:
        registered = unless_missing(self.client.get_registered_model, self.name)
        return {alias: int(number) for alias, number in registered.aliases.items()} if registered else {}

    def holder(self, alias: str) -> int | None:
        """Return the number of the version that has the alias, if one does."""
        return self.aliases().get(alias)

    def note(self, key: str) -> str | None:
        """Return a tag of the registered model itself, which is where we keep notes about its aliases."""
        registered = unless_missing(self.client.get_registered_model, self.name)
        return registered.tags.get(key) if registered else None

    def set_note(self, key: str, value: str) -> None:
        self.client.set_registered_model_tag(self.name, key, value)

    def accuracy(self, version: ModelVersion) -> float | None:
        """Return a version's accuracy from its run, where every release of this package has logged it."""
        run = unless_missing(self.client.get_run, version.run_id) if version.run_id else None
        metrics = run.data.metrics if run else {}
        return next((metrics[name] for name in ACCURACY_METRICS if name in metrics), None)

    def model_file(self, number: int) -> bytes:
        return model_file(self.client, self.client.get_model_version_download_uri(self.name, str(number)))

    def model(self, number: int) -> Model:
        with at(f"version {number} of {self.name}"):
            return Model.of(model_from_bytes(self.model_file(number)))

    def register(
        self, run_id: str, model: Model, tags: dict[str, str], accuracy: float | None = None, file: bytes | None = None
    ) -> ModelVersion:
        """Log a model to a run, and register it as a new version once it has all the files that it needs.

        ``accuracy`` is its held-out accuracy. ``file`` is the model's file, if its very bytes have to be kept.
        """
        model_id = log_model(self.client, run_id, model, type(model.classifier).__name__, accuracy)
        with scratch_folder() as scratch:
            files = model.own_files()  # a user's own network may be large, so only a registered model gets a copy
            if file is not None:
                files[MODEL_FILE] = scratch / MODEL_FILE
                files[MODEL_FILE].write_bytes(file)
            if files:
                log_beside_model(self.client, model_id, files)
        if unless_missing(self.client.get_registered_model, self.name) is None:
            self.client.create_registered_model(self.name, description=DESCRIPTION)
        mlflow.set_tracking_uri(self.client.tracking_uri)  # the registry looks the model up there
        version = self.client.create_model_version(self.name, f"models:/{model_id}", run_id, tags, model_id=model_id)
        self.describe(version)
        return self.version(number_of(version))

    def describe(self, version: ModelVersion) -> None:
        """Add to a version all that needs its number: its version file, its listings and its card.

        The card comes last, so that after a kill the rest is done again.
        """
        if version.description:
            return
        number, model = number_of(version), self.model(number_of(version))
        origin = model.trained_on or TrainingSet()
        run_id, model_id = str(version.run_id), str(version.source).removeprefix("models:/")
        with scratch_folder() as scratch:
            (scratch / VERSION_FILE).write_text(json.dumps({"model": self.name, "version": number}))
            log_beside_model(self.client, model_id, {VERSION_FILE: scratch / VERSION_FILE})
        for name, text in _listings(origin).items():
            self.client.log_text(run_id, text, name)
        for key, value in _lineage_tags(record_of(model)).items():
            self.client.set_tag(run_id, key, value)
        self.client.update_model_version(self.name, str(number), self.card(number, model).markdown())

    def card(self, number: int, model: Model) -> Card:
        return Card.of(model, f"{self.name}, version {number}", f"models:/{self.name}/{number}")

    def promote(self, alias: str, number: int) -> int:
        """Give a version the alias, and return its number.

        The version first notes which one it replaces, for a rollback, since moving the alias is a single step.
        """
        self.version(number)  # names the versions that there are, if this is none
        self.model(number)  # the alias never points to a model that cannot be loaded
        if (holder := self.holder(alias)) not in (None, number):
            self.client.set_model_version_tag(self.name, str(number), f"radpl.replaced.{alias}", str(holder))
        self.set_alias(alias, number)
        return number

    def set_alias(self, alias: str, number: int) -> None:
        self.client.set_registered_model_alias(self.name, alias, str(number))

    def roll_back(self, alias: str) -> int:
        """Give the alias back to the version that had it before, or else to the last earlier one that was released."""
        if (holder := self.holder(alias)) is None:
            raise RadplError(f"the registry has no {self.name}@{alias}; `radpl models list` shows what it has")
        versions = {number_of(version): version for version in self.versions()}
        released = [each for each in versions if versions[each].tags.get(VERDICT) not in (HELD_BACK, NOT_JUDGED)]
        earlier = [each for each in released if each < holder]
        replaced = int(versions[holder].tags.get(f"radpl.replaced.{alias}", 0))
        if replaced not in versions and not earlier:
            raise RadplError(f"{self.name}@{alias} is version {holder}, and there is no earlier one to go back to")
        number = replaced if replaced in versions else max(earlier)
        self.model(number)
        self.set_alias(alias, number)
        return number


def number_of(version: ModelVersion) -> int:
    return int(version.version)


def verdict_tags(verdict: Verdict | None) -> dict[str, str]:
    if verdict is None:
        return {VERDICT: NOT_JUDGED}
    return {VERDICT: verdict.word, REASON: str(verdict)[:MAX_TAG]}


def _listings(origin: TrainingSet) -> dict[str, str]:
    sides = {"training.csv": origin, "holdout.csv": origin.holdout}
    return {
        name: csv_text([("sample", "label", "digest"), *zip(side.names, side.labels, side.digests, strict=True)])
        for name, side in sides.items()
        if side and side.labels and side.digests
    }


def _lineage_tags(record: Record) -> dict[str, str]:
    lineage = record.lineage
    tags = {"dvc.data.md5": lineage.data_hash} if lineage.data_hash else {}
    if lineage.commit:
        tags |= {"mlflow.source.git.commit": lineage.commit, "mlflow.source.git.dirty": str(lineage.is_dirty).lower()}
    return tags
