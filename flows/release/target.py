"""An entry of the section `models`, and where it stands in the registry."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from mlflow.entities.model_registry import ModelVersion

from flows.config.params import load_params
from flows.config.schema import ModelEntry, Params
from flows.model_address import loaded_model
from flows.run.sources import method_files, steps_digest
from flows.tracking.registry import REASON, Registry, number_of
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from radpl._utils.atomic import write_bytes
from radpl._utils.digest import digest, files_digest
from radpl.datasets import data_digest
from radpl.errors import RadplError, unknown_name
from radpl.model import Model

#: Tags of a version: a digest of its data and settings, and the champion that it was judged against.
KEY, RIVAL = "radpl.key", "radpl.rival"


@dataclass(frozen=True)
class Decision:
    """The last one for an alias. Until the key changes nothing is decided again, so a choice by hand stands."""

    key: str
    #: The version that was judged, and the one that had the alias afterwards.
    version: int
    champion: int | None

    @classmethod
    def last(cls, registry: Registry, alias: str) -> Self | None:
        note = registry.note(f"radpl.decision.{alias}")
        try:
            return cls(**json.loads(note or ""))
        except (ValueError, TypeError):  # there is none, or it has been edited in MLflow's UI
            return None

    def save(self, registry: Registry, alias: str) -> None:
        registry.client.set_registered_model_tag(registry.name, f"radpl.decision.{alias}", json.dumps(asdict(self)))

    @classmethod
    def overrule(cls, registry: Registry, alias: str, number: int) -> None:
        """After a choice by hand, no version waits for an answer."""
        if last := cls.last(registry, alias):
            replace(last, version=number, champion=number).save(registry, alias)


@dataclass(frozen=True)
class Target:
    tracker: Tracker
    params: Params
    name: str

    @classmethod
    def open(cls, workspace: Workspace, name: str) -> Self:
        params, _ = load_params(workspace.params)
        if name not in params.models:
            raise RadplError(unknown_name("model", name, params.models))
        return cls(Tracker.open(workspace), params, name)

    @property
    def workspace(self) -> Workspace:
        return self.tracker.workspace

    @property
    def entry(self) -> ModelEntry:
        return self.params.models[self.name]

    @property
    def registry(self) -> Registry:
        return Registry(self.tracker.client, self.name)

    @property
    def address(self) -> str:
        return f"{self.name}@{self.entry.alias}"

    @property
    def pile(self) -> Path | None:
        """It is named by its path, or as a folder of data/."""
        if self.entry.unlabelled is None:
            return None
        given = Path(self.entry.unlabelled).expanduser()
        for folder in (self.workspace.root, self.workspace.data):
            if (folder / given).exists():
                return folder / given
        raise RadplError(f"models.{self.name}.unlabelled: there is no file or folder {given}")

    @property
    def paths(self) -> list[Path]:
        """Of the data set first, and then of all else that it reads."""
        return [*(self.workspace.data / name for name in self.entry.datasets), *filter(None, [self.pile])]

    @cached_property
    def data_digests(self) -> list[str]:
        if missing := [path for path in self.paths if not path.exists()]:
            raise RadplError(f"data/{missing[0].name} is missing; run `dvc pull data.dvc`, or add it again")
        return list(map(data_digest, self.paths))

    @cached_property
    def key(self) -> str:
        """Of the data and the settings. The code and the seed of the splits are none of those."""
        entry = self.entry
        settings = entry.model_dump(exclude={"inbox", "method"}, exclude_defaults=True)
        method = [entry.method_name, entry.method_entry.settings, entry.method_entry.tune]
        options = [self.params.datasets[name].read_options for name in entry.datasets]
        networks = [files_digest(path) for path in method_files(entry.method_name, entry.method_entry.settings)]
        return digest(self.data_digests, options, settings, method, networks, steps_digest(entry.steps or []))

    def champion(self) -> int | None:
        return self.registry.holder(self.entry.alias)

    def is_decided(self) -> bool:
        key, last = self.key, Decision.last(self.registry, self.entry.alias)
        return last is not None and last.key == key

    def judged_before(self) -> ModelVersion | None:
        """A version of this data and these settings that is the champion, or was judged against it."""
        champion = self.champion()
        same = [version for version in self.registry.versions() if version.tags.get(KEY) == self.key]
        reigning = [version for version in same if number_of(version) == champion]
        return next(iter(reigning + [version for version in same if version.tags.get(RIVAL) == str(champion)]), None)

    def standing(self) -> str:
        champion = self.champion()
        return f"{self.address} is version {champion}" if champion else f"there is no {self.address}"

    def held_back(self) -> str | None:
        """Says so, if the last version was held back and nobody has moved the alias since."""
        last = Decision.last(self.registry, self.entry.alias)
        if last is None or last.version == last.champion or last.champion != self.champion():
            return None
        versions = {number_of(version): version for version in self.registry.versions()}
        reason = versions[last.version].tags[REASON] if last.version in versions else "it has been deleted since"
        outcome = f"{self.address} stays at version {last.champion}" if last.champion else f"There is no {self.address}"
        return f"version {last.version} of {self.name} is held back: {reason}. {outcome}"

    @contextmanager
    def loaded(self, number: int) -> Iterator[Model]:
        with loaded_model(f"models:/{self.name}/{number}", self.workspace) as model:
            yield model

    def write_champion(self) -> None:
        """The stage's output is the champion, so that whoever deploys the file gets no model that was held back."""
        if (champion := self.champion()) is None:
            return
        content, path = self.registry.model_file(champion), self.workspace.model_file(self.name)
        if not path.exists() or path.read_bytes() != content:
            write_bytes(path, content)


def experiment_of(name: str) -> str:
    """A model's experiment in MLflow. Whoever moves its aliases holds the lock of this name."""
    return f"model {name}"
