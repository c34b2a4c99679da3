"""`radpl fit --register`: logging a model of a whole set, and giving it an alias if it passes the gate."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from flows._utils.console import say
from flows.config.params import load_params
from flows.config.schema import check_registration
from flows.release.decision import Decision, experiment_of
from flows.release.judging import judged_against
from flows.release.target import held_back_message
from flows.tracking.registry import Registry, number_of, verdict_tags
from flows.tracking.tracker import Tracker
from flows.tracking.whole_set import training_run
from flows.workspace import Workspace
from radpl._utils.digest import digest
from radpl._utils.links import resolve_folders
from radpl.datasets import data_digest
from radpl.errors import RadplError
from radpl.evaluation.findings import Findings
from radpl.model import Model
from radpl.release.contenders import Challenger, record_of
from radpl.release.gate import Requirements, verdict_of

#: No experiment of a workspace can have this name.
EXPERIMENT = "trained models"
#: MLflow limits the length of a data set's name.
MAX_NAME = 200


@dataclass(frozen=True)
class Registration:
    tracker: Tracker
    name: str
    #: Empty for a version that is only stored.
    alias: str

    @classmethod
    def open(cls, address: str) -> Self:
        """Check the address and open the store. Call it before the fit, so that a mistake wastes no work."""
        try:
            name, _, alias = check_registration(address).partition("@")
        except ValueError as error:
            raise RadplError(f"--register: {error}") from None
        registration = cls(Tracker.open(Workspace.find()), name, alias)
        if alias and registration._belongs_to_an_entry():
            raise RadplError(
                f"--register: {address} belongs to the entry {name} under `models` in params.yaml. Put the data into "
                f"its data set and run `dvc repro`, or register another alias, such as {name}@candidate"
            )
        return registration

    @property
    def registry(self) -> Registry:
        return Registry(self.tracker.client, self.name)

    def complete(self, paths: Sequence[Path], findings: Findings, model: Model) -> str:
        """Judge, log and register the model. Return a line that says where it is."""
        if not self.alias:
            number = self._add_version(paths, findings, model)
            return f"Registered version {number} as models:/{self.name}/{number}"
        workspace, address = self.tracker.workspace, f"{self.name}@{self.alias}"
        with workspace.exclusive(experiment_of(self.name)), self.tracker.errors():
            champion, challenger = self.registry.holder(self.alias), Challenger(model, findings, None)
            model = judged_against(workspace, self.registry, champion, challenger, Requirements())
            number, verdict = self._add_version(paths, findings, model), verdict_of(model)
            if verdict.is_released:
                self.registry.promote(self.alias, number)
                return f"Registered version {number} as models:/{address}: {verdict}"
        message = held_back_message(address, number, str(verdict), champion)
        if champion is None:
            raise RadplError(message)
        say(f"warning: {message}")
        return f"Registered version {number} as models:/{self.name}/{number}, without the alias"

    def _belongs_to_an_entry(self) -> bool:
        """Return whether an entry of `models` has the alias, here or in another workspace that shares the registry."""
        workspace = self.tracker.workspace
        entry = load_params(workspace.params)[0].models.get(self.name) if workspace.exists else None
        with self.tracker.errors():
            return (entry is not None and entry.alias == self.alias) or bool(Decision.last(self.registry, self.alias))

    def _add_version(self, paths: Sequence[Path], findings: Findings, model: Model) -> int:
        name, digests = (
            " + ".join(resolve_folders(path).name for path in paths)[:MAX_NAME],
            list(map(data_digest, paths)),
        )
        joint_digest = digests[0] if len(digests) == 1 else digest(digests)
        with (
            self.tracker.workspace.exclusive(EXPERIMENT),
            training_run(self.tracker, EXPERIMENT, findings, model, name, joint_digest) as run_id,
        ):
            return number_of(self.registry.register(run_id, model, verdict_tags(record_of(model).verdict)))
