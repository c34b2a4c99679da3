"""Which features each method runs on: a workspace's stored ones, or those of a data set at a path."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from flows.config.plan import Arm, Plan
from flows.config.schema import Params
from flows.console import say
from flows.workspace import Workspace
from radpl.datasets import Dataset, data_digest, load_dataset
from radpl.errors import RadplError
from radpl.evaluation.feature_set import FeatureSet, stored_labels
from radpl.features import Candidates
from radpl.features.chains import Step, default_steps, make_stage
from radpl.features.samples import Samples
from radpl.methods import find_method


def _chooses_features(arm: Arm) -> bool:
    return find_method(arm.trials[0].method).has_own_features


def arm_on(arm: Arm, features: FeatureSet) -> Arm:
    """The arm as it runs on these: blocks to choose among pass over what belongs to the experiment's own features."""
    if not (_chooses_features(arm) and features.samples.candidates):
        return arm
    trials = [replace(trial, per_split=[], atoms=None) for trial in arm.trials]
    return replace(arm, trials=trials, has_own_features=True)


class WorkspaceFeatures:
    def __init__(self, workspace: Workspace, params: Params) -> None:
        self.workspace, self.params = workspace, params
        self._stored, self._computed = cache(self._load), cache(self._compute_candidates)

    def labels(self, name: str) -> Samples:
        return stored_labels(self.workspace.features / name)

    def needed_by(self, plan: Plan) -> list[str]:
        return sorted({name for arm in plan.arms for name in (arm.features, self._stored_name(arm))})

    def for_arm(self, arm: Arm) -> FeatureSet:
        """The experiment's features, unless the method chooses its own and the data set has images."""
        features = self._stored(self._stored_name(arm))
        if _chooses_features(arm) and not features.samples.candidates:
            return self._computed(features.provenance.dataset) or features
        return features

    def _stored_name(self, arm: Arm) -> str:
        """For a method that starts from images, its data set's `candidates` stage if there is one."""
        own = self.params.features[arm.features]
        if _chooses_features(arm) and not any(isinstance(make_stage(step), Candidates) for step in own.steps):
            for name, entry in self.params.features.items():
                if entry.dataset == own.dataset and entry.steps in (["candidates"], [{"candidates": {}}]):
                    return name
        return arm.features

    def _read(self, name: str) -> Dataset:
        return load_dataset(os.path.relpath(self.workspace.data / name), **self.params.datasets[name].read_options)

    def _load(self, name: str) -> FeatureSet:
        entry = self.params.features[name]
        features = FeatureSet.load(self.workspace.features / name, partial(self._read, entry.dataset))
        if features.provenance.steps not in (None, entry.steps):
            raise RadplError(
                f"features/{name} was made with other steps than params.yaml has; "
                f"run `dvc repro --force --no-run-cache features@{name}`"
            )
        return features

    def _compute_candidates(self, name: str) -> FeatureSet | None:
        if (dataset := self._read(name)).images is None:
            return None
        say(
            f"{name}: computing the features for radpl-auto. To have DVC keep them, add "
            f"`{name}_candidates: {{dataset: {name}, steps: [candidates]}}` under `features`"
        )
        return FeatureSet.extract(name, data_digest(self.workspace.data / name), dataset, ["candidates"])


def split_steps(dataset: Dataset, steps: list[Step] | None, *, per_split: bool) -> tuple[list[Step], list[Step]]:
    """The stages that run once on the whole set, and those from the first that has to be fitted inside each split."""
    steps = default_steps(dataset) if steps is None else steps
    for index, stage in enumerate(map(make_stage, steps)):
        if stage.uses_labels or (per_split and stage.learns):
            return steps[:index], steps[index:]
    return steps, []


def path_features(path: Path, dataset: Dataset, steps: list[Step], *, are_given: bool) -> Callable[[Arm], FeatureSet]:
    """Stages that the user gave hold for every method."""
    extract = partial(FeatureSet.extract, path.resolve().name, data_digest(path), dataset)
    shared, candidates = cache(partial(extract, steps)), cache(partial(extract, ["candidates"]))
    has_choice = dataset.images is not None and not are_given
    return lambda arm: candidates() if has_choice and _chooses_features(arm) else shared()
