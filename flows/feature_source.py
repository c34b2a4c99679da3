"""Which features each method of a workspace's experiments runs on."""

import os
from functools import cache, partial

from flows.console import say
from flows.plan import Arm
from flows.schema import Params
from flows.workspace import Workspace
from radpl._utils.digest import files_digest
from radpl.datasets import Dataset, load_dataset
from radpl.evaluation.feature_set import FeatureSet
from radpl.features import Candidates
from radpl.features.recipes import make_stage


def read_dataset(workspace: Workspace, params: Params, name: str) -> Dataset:
    return load_dataset(os.path.relpath(workspace.data / name), **params.datasets[name].read_options)


class FeatureSource:
    def __init__(self, workspace: Workspace, params: Params) -> None:
        self.workspace, self.params = workspace, params
        self.stored, self._candidates = cache(self._load), cache(self._find_candidates)

    def for_arm(self, arm: Arm) -> FeatureSet:
        """The experiment's features, unless the method chooses its own and the data set has images."""
        features = self.stored(arm.features)
        if not arm.starts_from_images or features.samples.candidates:
            return features
        return self._candidates(self.params.features[arm.features].dataset) or features

    def _load(self, name: str) -> FeatureSet:
        read_raw = partial(read_dataset, self.workspace, self.params, self.params.features[name].dataset)
        return FeatureSet.load(self.workspace.features / name, read_raw)

    def _find_candidates(self, dataset_name: str) -> FeatureSet | None:
        for name, entry in self.params.features.items():
            stages = [make_stage(step) for step in entry.steps]
            is_all_sets = len(stages) == 1 and isinstance(stages[0], Candidates) and stages[0].names is None
            if entry.dataset == dataset_name and is_all_sets:
                return self.stored(name)
        dataset = read_dataset(self.workspace, self.params, dataset_name)
        if dataset.images is None:
            return None
        say(
            f"{dataset_name}: computing the features for radpl-auto. To have DVC keep them, add "
            f"`{dataset_name}_candidates: {{dataset: {dataset_name}, steps: [candidates]}}` under `features`"
        )
        data_digest = files_digest(self.workspace.data / dataset_name)
        return FeatureSet.extract(dataset_name, data_digest, dataset, ["candidates"])
