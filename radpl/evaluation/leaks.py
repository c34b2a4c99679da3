"""The near-copies in a feature set, which inflate the accuracy if a split separates them."""

from functools import lru_cache

import numpy as np

from radpl.evaluation.feature_set import FeatureSet
from radpl.features.near_copies import copies_among
from radpl.images.given import holds_images
from radpl.solvers.copies import merged


@lru_cache(maxsize=2)  # the methods of an experiment share its features, or the candidates
def copies_in(features: FeatureSet) -> np.ndarray:
    """Return a group number for each sample, shared by near-copies in the raw data or in these features."""
    samples, stage = features.samples, features.samples.candidates
    assert samples.copies is not None
    if holds_images(samples.values):
        return samples.copies
    inputs = stage.marked(samples.values) if stage else samples.values
    return merged(samples.copies, copies_among(inputs, samples.labels))
