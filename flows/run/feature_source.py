"""Which features each method runs on: a workspace's stored ones, or those of a data set at a path."""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from flows._utils.console import say
from flows.config.plan import Arm, Plan
from flows.config.schema import Features, Params
from flows.run.extraction import extracting_on
from flows.workspace import Workspace
from radpl._utils.links import resolve_folders
from radpl.datasets import Dataset, data_digest, load_dataset
from radpl.errors import RadplError, at
from radpl.evaluation.feature_set import FeatureSet, stored_labels
from radpl.features import Candidates, Crop
from radpl.features.chains import Step, default_steps, make_stage
from radpl.features.network_user import NetworkUser
from radpl.features.networks.catalog import NetworkSetting, find_network
from radpl.features.samples import Samples
from radpl.features.sets import PLAIN_SETS, needs_network, set_names
from radpl.model.methods import Input, find_method


def _input_of(arm: Arm) -> Input:
    return find_method(arm.trials[0].method).takes


def _chooses_features(arm: Arm) -> bool:
    return _input_of(arm) is Input.CANDIDATES


def _network_of(arm: Arm) -> str | None:
    return arm.trials[0].settings.get("network")


def _needs_network(arm: Arm) -> bool:
    return needs_network(set_names(arm.trials[0].settings.get("candidates")))


def _candidates_step(network: str | None, *, with_network_sets: bool) -> Step:
    """Return the step that extracts the candidate sets. An arm that needs no network must not wait for one."""
    settings: dict[str, Any] = {"network": network} if network else {}
    if not with_network_sets:
        settings["names"] = list(PLAIN_SETS)
    return {"candidates": settings} if settings else "candidates"


def _suits(arm: Arm, network: NetworkSetting) -> bool:
    """Return whether the arm can use candidate sets that were extracted with this network."""
    wanted = _network_of(arm)
    return wanted is None or find_network(wanted).gives_the_same_as(find_network(network))


def _crops(entry: Features) -> list[Step]:
    """Return the steps that cut off a margin, which a method that chooses its own features must not see either."""
    return [step for step in entry.steps if isinstance(make_stage(step), Crop)]


def _warn_of_old_default(name: str, steps: list[Step], features: FeatureSet) -> None:
    """Warn if steps that name no network have stored features from another network than today's default."""
    default = find_network(None).name
    stages = [stage for stage in map(make_stage, steps) if isinstance(stage, NetworkUser)]
    stored_stages = [stage for stage in features.stages if isinstance(stage, NetworkUser)]
    for stage, stored in zip(stages, stored_stages, strict=False):  # a set that came as features has no stored stages
        if stage._network_setting is None and (used := stored._network_name()) not in (None, default):
            say(
                f"warning: features/{name} was made with {used}, but a stage that names no network now means "
                f"{default}. The stored features are used. Name {used} in params.yaml to keep them, or run "
                f"`dvc repro --force --no-run-cache features@{name}`"
            )


def arm_on(arm: Arm, features: FeatureSet) -> Arm:
    """Return the arm as it runs on these features.

    On candidate sets, a method that chooses its own features ignores the experiment's `per_split` and `atoms`. So
    does one that takes the images themselves.
    """
    if _input_of(arm) is Input.IMAGES:
        return replace(arm, trials=[replace(trial, per_split=[], atoms=None) for trial in arm.trials])
    stage = features.samples.candidates
    if not (_chooses_features(arm) and stage):
        return arm
    settings = dict(arm.trials[0].settings)
    if _suits(arm, stage.network):
        settings.pop("network", None)  # the features record the network, and a worker may not have its folder
    trials = [replace(trial, per_split=[], atoms=None, settings=settings) for trial in arm.trials]
    return replace(arm, trials=trials, has_own_features=True)


class WorkspaceFeatures:
    """The feature sets that a workspace has stored, loaded once each."""

    def __init__(self, workspace: Workspace, params: Params) -> None:
        self.workspace, self.params = workspace, params
        self._stored, self._computed = cache(self._load), cache(self._compute_candidates)
        self._images = cache(self._read_images)

    def labels(self, name: str) -> Samples:
        return stored_labels(self.workspace.features / name, partial(self._read, self.params.features[name].dataset))

    def needed_by(self, plan: Plan) -> list[str]:
        return sorted({name for arm in plan.arms for name in (arm.features, self._stored_name(arm))})

    def for_arm(self, arm: Arm) -> FeatureSet:
        """Return the experiment's features, or candidate sets if the method chooses its own from the images."""
        if _input_of(arm) is Input.IMAGES:
            return self._images(arm.features)
        features = self._stored(self._stored_name(arm))
        stage = features.samples.candidates
        if _chooses_features(arm) and not (stage and _suits(arm, stage.network)):
            first = self._of_same_images(arm.features)[0]  # so that all of those share one result
            return self._computed(first, _network_of(arm), _needs_network(arm)) or features
        return features

    def _stored_name(self, arm: Arm) -> str:
        """Return the name of the stored feature set for an arm.

        A method that starts from images gets a `candidates` stage of the same images, if one has the right network.
        """
        if not _chooses_features(arm):
            return arm.features
        own = self.params.features[arm.features]
        if any(isinstance(stage, Candidates) and _suits(arm, stage.network) for stage in map(make_stage, own.steps)):
            return arm.features
        for name in self._of_same_images(arm.features):
            steps = self.params.features[name].steps
            if len(steps) != len(_crops(own)) + 1:
                continue
            stage = make_stage(steps[-1])
            if isinstance(stage, Candidates) and stage.names is None and _suits(arm, stage.network):
                return name
        return arm.features

    def _of_same_images(self, name: str) -> list[str]:
        """Return the names of the feature sets that have the data set and the crop of this one, itself included."""
        images = {key: (entry.dataset, _crops(entry)) for key, entry in self.params.features.items()}
        return [key for key in images if images[key] == images[name]]

    def extract(self, name: str) -> FeatureSet:
        """Read a feature set's data and run its feature stages, whether or not the set is stored."""
        entry = self.params.features[name]
        with extracting_on(self.params.execution.dask, self.params.execution.workers):
            dataset = self._read(entry.dataset)
            are_features_already = entry.accept_features and dataset.images is None
            steps = [] if are_features_already else entry.steps
            with at("features", name):
                features = FeatureSet.extract(
                    entry.dataset, data_digest(self.workspace.data / entry.dataset), dataset, steps
                )
        return replace(features, provenance=replace(features.provenance, steps=entry.steps))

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
        _warn_of_old_default(name, entry.steps, features)
        return features

    def _read_images(self, name: str) -> FeatureSet:
        """Return the images of a feature set's data, after those of its first stages that give images."""
        entry = self.params.features[name]
        steps = list(takewhile(lambda step: make_stage(step).gives_images, entry.steps))
        if steps == entry.steps:
            return self._stored(name)
        digest = data_digest(self.workspace.data / entry.dataset)
        return FeatureSet.extract(entry.dataset, digest, self._read(entry.dataset), steps)

    def _compute_candidates(self, features: str, network: str | None, with_network_sets: bool) -> FeatureSet | None:
        """Return the candidate sets of a feature set's images, or None if its data holds no images."""
        entry = self.params.features[features]
        name, crops = entry.dataset, _crops(entry)
        if (dataset := self._read(name)).images is None:
            return None
        step = f"candidates: {{network: {network}}}" if network else "candidates"
        written = ", ".join([*map(json.dumps, crops), step])
        say(
            f"{name}: computing the features for radpl-auto. To have DVC keep them, add "
            f"`{name}_candidates: {{dataset: {name}, steps: [{written}]}}` under `features`"
        )
        steps = [*crops, _candidates_step(network, with_network_sets=with_network_sets)]
        return FeatureSet.extract(name, data_digest(self.workspace.data / name), dataset, steps)


def split_steps(dataset: Dataset, steps: list[Step] | None, *, per_split: bool) -> tuple[list[Step], list[Step]]:
    """Return the steps that run once on the whole set, and the remaining steps, which are fitted in each split."""
    steps = default_steps(dataset) if steps is None else steps
    for index, stage in enumerate(map(make_stage, steps)):
        if stage.uses_labels or (per_split and stage.learns):
            return steps[:index], steps[index:]
    return steps, []


def path_features(path: Path, dataset: Dataset, steps: list[Step], *, are_given: bool) -> Callable[[Arm], FeatureSet]:
    """Return a function that gives each arm its features. Stages that the user gave apply to every method."""
    extract = partial(FeatureSet.extract, resolve_folders(path).name, data_digest(path), dataset)
    shared, images = cache(partial(extract, steps)), cache(partial(extract, []))

    @cache
    def candidates(network: str | None, with_network_sets: bool) -> FeatureSet:
        return extract([_candidates_step(network, with_network_sets=with_network_sets)])

    def features_of(arm: Arm) -> FeatureSet:
        if dataset.images is not None and not are_given and _chooses_features(arm):
            return candidates(_network_of(arm), _needs_network(arm))
        return images() if _input_of(arm) is Input.IMAGES and not are_given else shared()

    return features_of
