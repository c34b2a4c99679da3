"""Heat maps for a label: what each region of an image adds to the label's margin. See docs/heat-maps.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import gen_batches

from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.base import Classifier
from radpl.errors import RadplError
from radpl.features.bank import FeatureBank
from radpl.features.extraction.extractor import BATCH_IMAGES
from radpl.features.projections import Projection
from radpl.features.regions import RegionEffects, heat_map
from radpl.images.sequence import Images
from radpl.solvers.margins import margin_weights


def label_heat_maps(
    classifier: Classifier,
    images: Images,
    features: np.ndarray,
    region_effects: RegionEffects,
    label: Any,
    projections: Sequence[Projection] = (),
) -> list[np.ndarray]:
    """Return the map of each image. ``features`` are their rows, which reach the classifier by ``projections``."""
    rows = [features]
    for projection in projections:
        rows.append(np.asarray(projection.transform(rows[-1])))
    labels = _label_indices(classifier, rows[-1], label)
    weights = margin_weights(labels, len(classifier.classes_))
    before_projections = list(zip(projections, rows, strict=False))

    with track("Heat maps", len(images)) as advance:

        def maps_of(batch: slice) -> list[np.ndarray]:
            margin = classifier._margin(rows[-1][batch].astype(np.float64), weights[batch])
            for projection, inputs in reversed(before_projections):
                margin = projection._margin_before(inputs[batch], margin)
            maps = []
            for index, row in enumerate(range(batch.start, batch.stop)):
                grids = region_effects(images[row], margin[index])
                maps.append(heat_map(grids, images.sources[row].full_size()))
                advance(1)
            return maps

        batches = map_threads(maps_of, gen_batches(len(images), BATCH_IMAGES // 2), classifier.n_jobs)
    return [each for batch in batches for each in batch]


def bank_heat_maps(classifier: Classifier, bank: FeatureBank, images: Images, label: Any) -> list[np.ndarray]:
    """Return the map of each image, for a classifier of the bank's rows."""
    effects = bank.region_effects()  # first, as it refuses a network that gives no maps
    return label_heat_maps(classifier, images.reduced(bank.network.side), bank.rows(images), effects, label)


def _label_indices(classifier: Classifier, rows: np.ndarray, label: Any) -> np.ndarray:
    """Return the index in ``classes_`` of each image's label, which is the predicted one if none is given."""
    if label is None:
        return classifier._scores(classifier._scaled(rows)).argmax(axis=1)
    labels = [label] * len(rows) if np.ndim(label) == 0 else list(label)
    if len(labels) != len(rows):
        raise RadplError(f"there are {len(rows)} images, but {len(labels)} labels; give one label, or one for each")
    indices = {known: index for index, known in enumerate(classifier.classes_.tolist())}
    if unknown := [each for each in labels if each not in indices]:
        raise RadplError(f"the model has no class '{unknown[0]}'")
    return np.array([indices[each] for each in labels])
