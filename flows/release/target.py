"""An entry of the section `models`, and where it stands in the registry."""

from dataclasses import dataclass, replace
from typing import Self

from mlflow.entities.model_registry import ModelVersion

from flows.config.schema import ModelEntry
from flows.release.champion_file import ChampionFile
from flows.release.decision import Decision
from flows.release.inputs import Inputs
from flows.tracking.registry import REASON, Registry, number_of
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace

#: Tags of a version: a digest of its data and settings, and the champion that it was judged against.
KEY, JUDGED_AGAINST = "radpl.key", "radpl.rival"


@dataclass(frozen=True)
class Target:
    """An entry of `models`, with the tracking store that it releases to."""

    tracker: Tracker
    inputs: Inputs

    @classmethod
    def open(cls, workspace: Workspace, name: str) -> Self:
        inputs = Inputs.of(workspace, name)
        return cls(Tracker.open(workspace), inputs)

    @property
    def name(self) -> str:
        return self.inputs.name

    @property
    def workspace(self) -> Workspace:
        return self.tracker.workspace

    @property
    def entry(self) -> ModelEntry:
        return self.inputs.entry

    @property
    def registry(self) -> Registry:
        return Registry(self.tracker.client, self.name)

    @property
    def address(self) -> str:
        return f"{self.name}@{self.entry.alias}"

    @property
    def champion_file(self) -> ChampionFile:
        """The file in the real workspace, also while a DVC experiment runs in a copy of it."""
        home = Workspace(self.workspace.home, self.workspace.home)
        return ChampionFile(replace(self.tracker, workspace=home), self.name, self.entry.alias)

    def champion(self) -> int | None:
        return self.registry.holder(self.entry.alias)

    def is_decided(self) -> bool:
        """Return whether the present data and settings have been judged, or chosen for by hand."""
        key, last, file = self.inputs.key, Decision.last(self.registry, self.entry.alias), self.champion_file
        if not file.has_own_registry and self.champion() and file.is_locked_for(key):
            return True  # the last decision in a shared registry may be a colleague's, on newer data
        return last is not None and last.is_for(key)

    def judged_before(self) -> ModelVersion | None:
        """Return a version of this data and these settings that is the champion, or else was judged against it."""
        champion = self.champion()
        same = [version for version in self.registry.versions() if version.tags.get(KEY) == self.inputs.key]
        for version in same:
            if number_of(version) == champion:
                return version
        return next((version for version in same if version.tags.get(JUDGED_AGAINST) == str(champion)), None)

    def standing(self) -> str:
        """Return a line that says which version is the champion."""
        champion = self.champion()
        return f"{self.address} is version {champion}" if champion else f"there is no {self.address}"

    def held_back(self) -> str | None:
        """Return a message if the last version was held back, and nobody has moved the alias since."""
        last = Decision.last(self.registry, self.entry.alias)
        if last is None or last.version == last.champion or last.champion != self.champion():
            return None
        versions = {number_of(version): version for version in self.registry.versions()}
        reason = versions[last.version].tags[REASON] if last.version in versions else "it has been deleted since"
        return held_back_message(self.address, last.version, reason, last.champion)


def held_back_message(address: str, number: int, reason: str, champion: int | None) -> str:
    outcome = f"{address} stays at version {champion}" if champion else f"There is no {address}"
    return (
        f"version {number} of {address.partition('@')[0]} is held back: {reason}. {outcome}. "
        f"`radpl models promote {address} {number}` releases it all the same"
    )
