"""The stage `features`. DVC hashes all that this file imports, so it knows nothing of methods or of tracking."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from radpl.datasets import data_digest, load_dataset
from radpl.errors import at
from radpl.evaluation.feature_set import FeatureSet
from radpl.features.chains import Step


def extract_features(
    data: Path, options: dict[str, Any], steps: list[Step], folder: Path, *, accept_features: bool
) -> list[str]:
    """Write the features of the set at ``data`` into ``folder``; returns what to tell the user."""
    dataset = load_dataset(os.path.relpath(data), **options)
    used = [] if accept_features and dataset.images is None else steps
    with at("features", folder.name):
        features = FeatureSet.extract(data.name, data_digest(data), dataset, used)
    replace(features, provenance=replace(features.provenance, steps=steps)).save(folder)
    return [f"{data.name}: {dataset.summary()}", *(f"{folder.name}: {note}" for note in features.provenance.notes)]
