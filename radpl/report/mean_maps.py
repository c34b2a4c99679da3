"""Each class's mean heat map, in which a bar or a corner that decides the class stands out."""

from dataclasses import dataclass

import numpy as np

from radpl.datasets import Dataset
from radpl.datasets.files.members import natural_key
from radpl.features.regions import resampled
from radpl.images.pixels import resize, to_colour
from radpl.images.subsets import subset
from radpl.model import Model
from radpl.report.gallery import as_jpeg
from radpl.report.heat import images_with_maps, overlay, size_within

#: Each map costs a pass through the network, so the page maps at most this many images in all, and of one class.
MAX_IMAGES, MAX_PER_CLASS = 240, 16
#: At most this many classes are shown, which leaves four images to each.
MAX_CLASSES = 60
SIDE = 256


@dataclass(frozen=True)
class MeanMap:
    label: str
    n_images: int
    #: The mean of the images, and the same under the mean of their maps.
    image_jpeg: bytes
    map_jpeg: bytes


def mean_maps(model: Model, dataset: Dataset) -> list[MeanMap]:
    """Return the mean map of each class for its own label, over some of its images. The largest classes are shown."""
    largest = model.classes_[np.argsort(-model.classifier.class_sizes_, kind="stable")[:MAX_CLASSES]]
    count = min(MAX_IMAGES // len(largest), MAX_PER_CLASS)
    in_order = sorted(largest, key=lambda label: natural_key(str(label)))
    return [_mean_map(model, dataset, label, count) for label in in_order]


def _mean_map(model: Model, dataset: Dataset, label: object, count: int) -> MeanMap:
    rows = np.flatnonzero(dataset.target == label)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))]
    size = size_within(model.input_shape[:2], SIDE)
    images, maps = [], []
    for image, heat in images_with_maps(model, subset(dataset.samples, rows), SIDE, label):
        images.append(to_colour(resize(image, size)))
        maps.append(resampled(heat, size))
    mean_image = np.mean(images, axis=0).clip(0, 255).astype(np.uint8)
    return MeanMap(str(label), len(rows), as_jpeg(mean_image), as_jpeg(overlay(mean_image, np.mean(maps, axis=0))))
