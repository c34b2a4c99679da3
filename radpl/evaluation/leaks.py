"""The near-copies in a whole feature set, which a split may part."""

from functools import lru_cache

import numpy as np

from radpl.evaluation.feature_set import FeatureSet
from radpl.features.near_copies import copies_among
from radpl.images.given import holds_images
from radpl.solvers.copies import merged


@lru_cache(maxsize=2)  # the methods of an experiment share its features, or the candidates
def copies_in(features: FeatureSet) -> np.ndarray:
    """Return the first near-copy of each sample: in the raw set, or by these features, which may show more."""
    samples, stage = features.samples, features.samples.candidates
    assert samples.copies is not None
    if holds_images(samples.values):
        return samples.copies
    inputs = stage.marked(samples.values) if stage else samples.values
    return merged(samples.copies, copies_among(inputs, samples.labels))
