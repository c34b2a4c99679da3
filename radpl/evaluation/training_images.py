"""Finding a saved model's training images again, and the new images that are near-copies of them.

A model lists only the digests of its training images, so the images are looked for where they were read from.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from radpl.datasets.load import unlabelled_batches
from radpl.errors import RadplError
from radpl.features.near_copies import thumbnails_of
from radpl.images.given import as_images
from radpl.images.sequence import Images
from radpl.model import Model
from radpl.solvers.aligned_copies import aligned_copies

BATCH_IMAGES = 256


class TrainingCopies(NamedTuple):
    #: Whether each new image is a near-copy of a training image of its class.
    is_copy: np.ndarray
    #: The number of training images of those classes that were not found, and so could not be compared.
    n_missing: int


def find_training_images(model: Model, digests: set[str], paths: Iterable[Path]) -> Iterator[Images]:
    """Yield the images with these digests in batches. A file that has moved is found, and one that changed is not."""
    wanted = set(digests)
    for path in paths:
        with suppress(RadplError):  # the path may no longer exist
            batches = unlabelled_batches(path, prod(model.input_shape), BATCH_IMAGES, skip_bad=True)
            while wanted and (batch := next(batches, None)) is not None:
                images = as_images(batch.images or [])
                found = {digest: row for row, digest in enumerate(images.digests()) if digest in wanted}
                wanted -= found.keys()
                if found:
                    yield images[np.array(list(found.values()))]


def training_copies(model: Model, images: Images, labels: np.ndarray, paths: Iterable[Path]) -> TrainingCopies:
    """Compare new images with the model's training images of the same classes, which are looked for in ``paths``."""
    assert model.trained_on is not None
    classes = set(labels.tolist())
    listed = zip(model.trained_on.digests, model.trained_on.labels, strict=False)  # early models list no labels
    label_of = {digest: label for digest, label in listed if label in classes}
    thumbnails, found = [], list[str]()
    for batch in find_training_images(model, set(label_of), paths):
        thumbnails.append(thumbnails_of(batch))
        found += batch.digests()
    if not found:
        return TrainingCopies(np.zeros(len(images), bool), len(label_of))
    all_labels = np.concatenate([[label_of[digest] for digest in found], labels])
    groups = aligned_copies(np.concatenate([*thumbnails, thumbnails_of(images)]), all_labels, n_jobs=-1)
    # A group's number is the row of its first image, and the training images come first.
    return TrainingCopies(groups[len(found) :] < len(found), len(label_of) - len(found))
