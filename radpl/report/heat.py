"""Drawing a model's heat maps over their images, for every page and for `radpl predict --heat-maps`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from sklearn.utils import gen_batches

from radpl._utils.progress import track, untracked
from radpl.errors import RadplError
from radpl.features.regions import resampled
from radpl.images.pixels import resize, to_colour, to_grey
from radpl.images.scale import within_bytes
from radpl.model import Model

#: A map is as large as its image, so only this many are in memory at once.
BATCH_IMAGES = 8
#: The image is grey and dimmed, so that heat shows on white too. The hottest colour lets a little of it through.
BRIGHTNESS, OPACITY = 0.7, 0.8
#: The part of the colour map that is used, from red to yellow.
COLOURS = colormaps["inferno"](np.linspace(0.5, 0.97, 256), bytes=True)[:, :3]


def why_no_heat_maps(model: Model) -> str | None:
    """Return the reason why the model gives no heat maps, or None if it gives them."""
    try:
        model.check_heat_maps()
    except RadplError as error:
        return str(error)
    return None


def images_with_maps(
    model: Model, samples: Any, side: int, label: Any = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each image with its map, both no longer than ``side``. The default label is each predicted one."""
    assert model.intake
    images = model.intake.images(samples)
    with track("Heat maps", len(images)) as advance:
        for batch in gen_batches(len(images), BATCH_IMAGES):
            own = images[np.arange(batch.start, batch.stop)]
            with untracked():
                maps = model.heat_maps(own, label)
            for image, heat in zip(own.reduced(side), maps, strict=True):
                yield at_one_size(image, heat, side)
            advance(len(own))


def drawn_heat_maps(model: Model, samples: Any, side: int) -> Iterator[np.ndarray]:
    """Yield a picture of each image under its map, no longer than ``side``. A detector's maps share one scale."""
    heat_range = getattr(model.classifier, "heat_range_", None)
    for image, heat in images_with_maps(model, samples, side):
        yield overlay(image, heat, heat_range)


def at_one_size(image: np.ndarray, heat: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an image, which may have been read at a reduced size, and its map, both no longer than ``side``."""
    size = size_within(heat.shape, side)
    return resize(within_bytes(image), size), resampled(heat, size)


def overlay(image: np.ndarray, heat: np.ndarray, heat_range: tuple[float, float] | None = None) -> np.ndarray:
    """Draw a map over an image of its size, and return 8-bit colours.

    With no range, the colours span the map's positive values, but at most its hotter half.
    """
    low, high = heat_range or (max(np.median(heat), 0), heat.max())
    levels = ((heat - low) / (high - low)).clip(0, 1) if high > low else np.zeros_like(heat)
    opacity = OPACITY * np.minimum(2 * levels, 1)[..., None]
    colours = COLOURS[(levels * (len(COLOURS) - 1)).astype(np.uint8)]
    background = BRIGHTNESS * to_colour(to_grey(image)).clip(0, 255).astype(np.float32)
    return np.rint(background + opacity * (colours - background)).astype(np.uint8)


def size_within(size: tuple[int, ...], side: int) -> tuple[int, ...]:
    """Return a (height, width) in the same proportions, reduced if need be so that neither exceeds ``side``."""
    factor = min(side / max(size), 1)
    return tuple(max(round(length * factor), 1) for length in size)
