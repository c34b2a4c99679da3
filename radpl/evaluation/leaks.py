"""The near-copies in a whole feature set, which a split may part."""

from functools import lru_cache

import numpy as np

from radpl.evaluation.feature_set import FeatureSet
from radpl.images.given import holds_images
from radpl.near_copies import copies_among


@lru_cache(maxsize=2)  # the methods of an experiment share its features, or the candidates
def copies_in(features: FeatureSet) -> np.ndarray:
    """For each sample, the first of its near-copies: by its features, or by its thumbnail if it has none yet."""
    values, stage = features.samples.values, features.samples.candidates
    if holds_images(values):
        assert features.previews.thumbnails is not None
        values = features.previews.thumbnails.reshape(len(values), -1).astype(np.float32)
    return copies_among(stage.marked(values) if stage else values, features.samples.labels)
