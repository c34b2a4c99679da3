"""Which features each method runs on: a workspace's stored ones, or those of a data set at a path."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from flows._utils.console import say
from flows.config.plan import Arm, Plan
from flows.config.schema import Params
from flows.workspace import Workspace
from radpl.datasets import Dataset, data_digest, load_dataset
from radpl.errors import RadplError
from radpl.evaluation.feature_set import FeatureSet, stored_labels
from radpl.features import Candidates
from radpl.features.chains import Step, default_steps, make_stage
from radpl.features.networks.catalog import NetworkSetting, find_network
from radpl.features.samples import Samples
from radpl.model.methods import find_method


def _chooses_features(arm: Arm) -> bool:
    return find_method(arm.trials[0].method).has_own_features


def _network_of(arm: Arm) -> str | None:
    return arm.trials[0].settings.get("network")


def _candidates_step(network: str | None) -> Step:
    return {"candidates": {"network": network}} if network else "candidates"


def _suits(arm: Arm, network: NetworkSetting) -> bool:
    """Whether the arm can take the candidates of that network."""
    wanted = _network_of(arm)
    return wanted is None or find_network(wanted).gives_the_same_as(find_network(network))


def arm_on(arm: Arm, features: FeatureSet) -> Arm:
    """The arm as it runs on these: blocks to choose among pass over what belongs to the experiment's own features."""
    stage = features.samples.candidates
    if not (_chooses_features(arm) and stage):
        return arm
    settings = dict(arm.trials[0].settings)
    if _suits(arm, stage.network):
        settings.pop("network", None)  # the blocks say which it is, and a worker may not have its folder
    trials = [replace(trial, per_split=[], atoms=None, settings=settings) for trial in arm.trials]
    return replace(arm, trials=trials, has_own_features=True)


class WorkspaceFeatures:
    def __init__(self, workspace: Workspace, params: Params) -> None:
        self.workspace, self.params = workspace, params
        self._stored, self._computed = cache(self._load), cache(self._compute_candidates)

    def labels(self, name: str) -> Samples:
        return stored_labels(self.workspace.features / name, partial(self._read, self.params.features[name].dataset))

    def needed_by(self, plan: Plan) -> list[str]:
        return sorted({name for arm in plan.arms for name in (arm.features, self._stored_name(arm))})

    def for_arm(self, arm: Arm) -> FeatureSet:
        """The experiment's features, unless the method chooses its own and the data set has images."""
        features = self._stored(self._stored_name(arm))
        stage = features.samples.candidates
        if _chooses_features(arm) and not (stage and _suits(arm, stage.network)):
            return self._computed(features.provenance.dataset, _network_of(arm)) or features
        return features

    def _stored_name(self, arm: Arm) -> str:
        """For a method that starts from images, a `candidates` stage of its data set if there is one that suits it."""
        if not _chooses_features(arm):
            return arm.features
        own = self.params.features[arm.features]
        if any(isinstance(stage, Candidates) and _suits(arm, stage.network) for stage in map(make_stage, own.steps)):
            return arm.features
        for name, entry in self.params.features.items():
            if entry.dataset != own.dataset or len(entry.steps) != 1:
                continue
            stage = make_stage(entry.steps[0])
            if isinstance(stage, Candidates) and stage.names is None and _suits(arm, stage.network):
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

    def _compute_candidates(self, name: str, network: str | None) -> FeatureSet | None:
        if (dataset := self._read(name)).images is None:
            return None
        step = f"candidates: {{network: {network}}}" if network else "candidates"
        say(
            f"{name}: computing the features for radpl-auto. To have DVC keep them, add "
            f"`{name}_candidates: {{dataset: {name}, steps: [{step}]}}` under `features`"
        )
        return FeatureSet.extract(name, data_digest(self.workspace.data / name), dataset, [_candidates_step(network)])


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
    shared, candidates = cache(partial(extract, steps)), cache(lambda network: extract([_candidates_step(network)]))
    has_choice = dataset.images is not None and not are_given
    return lambda arm: candidates(_network_of(arm)) if has_choice and _chooses_features(arm) else shared()
