"""Whether heat maps point at what decides a label: mosaics, covering, and a planted bar. See docs/heat-maps.md."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from PIL import Image, ImageDraw
from sklearn.pipeline import make_pipeline

from benchmarks.common import hardware, show
from benchmarks.networks import ImageSet
from benchmarks.sets import added_sets, percentages
from radpl import RADPL, AutoRADPL, Dataset
from radpl.features import Pixels
from radpl.features.regions import resampled
from radpl.images.pixels import resize, to_colour
from radpl.model import Model

LABELS_PER_CLASS, MOSAICS, COVERED_IMAGES = 10, 25, 20
SIDE = 224
#: The shares of an image that are covered, and that the planted bar takes up.
COVERED, BAR = 0.2, 0.1
#: Makes a fitted model from images and their labels.
Fit = Callable[[list[np.ndarray], np.ndarray], Model]


def auto(images: list[np.ndarray], labels: np.ndarray, **settings: object) -> Model:
    return Model.of(AutoRADPL(random_state=0).set_params(**settings).fit(images, labels))


def linear(images: list[np.ndarray], labels: np.ndarray) -> Model:
    return Model.of(make_pipeline(Pixels(32, colour=True), RADPL(random_state=0)).fit(images, labels))


MODELS: dict[str, Fit] = {
    "dinov2-small": partial(auto, network="dinov2-small"),
    "efficientnet-lite0": partial(auto, network="efficientnet-lite0"),
    "dinov2-small+siglip2-base": partial(auto, network="dinov2-small+siglip2-base", descriptions=False),
    "no network": partial(auto, candidates=["gradients", "illumination", "pixels", "colours"]),
    "linear, on pixels": linear,
}


@dataclass(frozen=True)
class Divided:
    """A set's training images with their class indices, and the test images of each class."""

    images: list[np.ndarray]
    labels: np.ndarray
    tests: list[list[np.ndarray]]

    @classmethod
    def of(cls, dataset: Dataset) -> "Divided":
        """Divide every second image of each class. The rules of the maps were chosen on the others."""
        assert dataset.images is not None
        images, labels, tests = [], [], []
        for index, label in enumerate(np.unique(dataset.target)):
            rows = np.random.RandomState(0).permutation(np.flatnonzero(dataset.target == label)[1::2])
            own = [to_colour(resize(dataset.images[row], (SIDE, SIDE))) for row in rows[: 3 * LABELS_PER_CLASS]]
            count = min(LABELS_PER_CLASS, 2 * len(own) // 3)
            images += own[:count]
            labels += [index] * count
            tests.append(own[count:])
        return cls(images, np.array(labels), tests)


def mosaic_hits(model: Model, data: Divided) -> float:
    """Return how often a class's map peaks in its own quarter of a mosaic of four classes."""
    rng, hits = np.random.RandomState(0), []
    for _ in range(MOSAICS):
        labels = rng.permutation(len(data.tests))[:4]
        tiles = [data.tests[label][rng.randint(len(data.tests[label]))] for label in labels]
        mosaic = np.vstack([np.hstack(tiles[:2]), np.hstack(tiles[2:])])
        for quarter, label in enumerate(labels):
            (heat,) = model.heat_maps([mosaic], label)
            row, column = np.unravel_index(heat.argmax(), heat.shape)
            hits.append(2 * (row // SIDE) + column // SIDE == quarter)
    return float(np.mean(hits))


def covering_losses(model: Model, data: Divided) -> list[float]:
    """Return the share of the predicted label's lead over the next that is lost when regions are covered.

    The regions are the hottest, the coldest, those that are hottest in another image, and the middle.
    """
    tests = [image for own in data.tests for image in own]
    images = [tests[row] for row in np.random.RandomState(0).permutation(len(tests))[:COVERED_IMAGES]]
    labels, maps = model.predict(images), np.stack(model.heat_maps(images))
    middle = -np.hypot(*(np.indices((SIDE, SIDE)) - (SIDE - 1) / 2))

    def lead(images: list[np.ndarray]) -> float:
        squares = model.classifier.residuals(model.inputs(images)) ** 2
        is_own = labels[:, None] == model.classes_
        return float(np.mean(np.where(is_own, np.inf, squares).min(axis=1) - squares[is_own]))

    orders = [maps, -maps, np.roll(maps, 1, axis=0), np.broadcast_to(middle, maps.shape)]
    return [1 - lead(list(map(covered, images, order))) / lead(images) for order in orders]


def covered(image: np.ndarray, heat: np.ndarray) -> np.ndarray:
    """Paint the hottest pixels in the image's mean colour."""
    is_hot = heat >= np.quantile(heat, 1 - COVERED)
    return np.where(is_hot[..., None], image.mean(axis=(0, 1)).astype(image.dtype), image)


def with_bar(image: np.ndarray, minute: int) -> np.ndarray:
    """Draw a black bar with a timestamp along the bottom."""
    picture, top = Image.fromarray(image.astype(np.uint8)), round(len(image) * (1 - BAR))
    pen = ImageDraw.Draw(picture)
    pen.rectangle((0, top, *picture.size), "black")
    pen.text((4, top + 3), f"2024-03-14  09:{minute % 60:02}  CAM 2", "white", font_size=0.6 * BAR * len(image))
    return np.asarray(picture)


def bar_is_hottest(fit: Fit, images: list[np.ndarray], labels: np.ndarray) -> bool:
    """Plant a bar on class 0, and return whether that class's mean map peaks in the bar or on its edge."""
    planted = [with_bar(image, row) if labels[row] == 0 else image for row, image in enumerate(images)]
    own = [planted[row] for row in np.flatnonzero(labels == 0)]
    bands = resampled(np.mean(fit(planted, labels).heat_maps(own, 0), axis=0), (100, 100))
    return bool(bands.max(axis=1).argmax() >= 100 * (1 - 1.5 * BAR))


def measure(fit: Fit, data: Divided) -> list[float]:
    model = fit(data.images, data.labels)
    # Two arbitrary halves of some images, which nothing but the bar tells apart.
    some = data.images[:: len(data.images) // (2 * LABELS_PER_CLASS) or 1][: 2 * LABELS_PER_CLASS]
    halves = np.arange(len(some)) % 2
    bars = [bar_is_hottest(fit, some, halves), bar_is_hottest(fit, data.images, data.labels)]
    return [mosaic_hits(model, data), *covering_losses(model, data), *bars]


def report(datasets: dict[str, Dataset]) -> None:
    sets = {name: Divided.of(dataset) for name, dataset in datasets.items()}
    header = ["Mosaic", "Hottest", "Coldest", "Another map", "Middle", "Bar alone", "Bar on a class"]
    for title, fit in MODELS.items():
        found = {name: measure(fit, data) for name, data in sets.items()}
        found["mean"] = np.mean(list(found.values()), axis=0).tolist()
        show([f"%, {title}", *header], [[name, *percentages(values)] for name, values in found.items()])
    print(hardware())


def main() -> None:
    datasets = {
        name: dataset
        for name, dataset in added_sets()
        if dataset.images is not None and ImageSet(name, dataset).holds_photographs and len(set(dataset.target)) >= 4
    }
    if not datasets:
        raise SystemExit("This benchmark needs a set of photographs in four classes or more: radpl data add NAME PATH")
    report(datasets)


if __name__ == "__main__":
    main()
