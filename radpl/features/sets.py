"""The sets of features that ``AutoRADPL`` chooses among: three from a network, and four that need none."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radpl._utils.checks import check_choice
from radpl.errors import RadplError
from radpl.features.extraction.extractor import Extractor, ImageFunction, columns_of, one_by_one
from radpl.features.illumination import Illumination
from radpl.features.networks.pretrained import NETWORK_SETS, SIDE, Pretrained
from radpl.features.networks.runtime import network_resize
from radpl.features.regions import grid_effects
from radpl.features.sift import CELLS, dense_sift
from radpl.images.pixels import resize, to_colour, to_grey
from radpl.solvers.alignment import THUMBNAIL_SIDE
from radpl.solvers.margins import Margin

COLOUR_LEVELS, SMALL_SIDE, SIFT_PATCH = 6, 64, 16
ILLUMINATION_SIZE, PIXELS_SIZE = (32, 32), (16, 16)
LIGHTING = Illumination(blur=1 / 24)


def _within_side(image: np.ndarray) -> np.ndarray:
    return network_resize(image, (SIDE, SIDE)) if max(image.shape[:2]) > SIDE else image


def _small(image: np.ndarray) -> np.ndarray:
    return resize(image, (SMALL_SIDE, SMALL_SIDE)) if max(image.shape[:2]) > SMALL_SIDE else image


def _gradients(image: np.ndarray) -> np.ndarray:
    """Return SIFT descriptors on a 4×4 grid. They use the logarithm of the image, so shadows do not weaken edges."""
    grey = resize(to_grey(_small(image)), (SMALL_SIDE, SMALL_SIDE))
    return dense_sift(60 * np.log(np.maximum(grey, 0) + 4.0), patch=SIFT_PATCH, step=SIFT_PATCH)


def _gradient_effects(image: np.ndarray, margin: Margin) -> np.ndarray:
    """Return a grid with a value for each cell of each descriptor."""
    n_patches = SMALL_SIDE // SIFT_PATCH
    by_patch = np.arange(len(margin.features)).reshape(n_patches, n_patches, CELLS, CELLS, -1)
    return grid_effects(margin[by_patch.swapaxes(1, 2).ravel()], (n_patches * CELLS, n_patches * CELLS))


def _illumination(image: np.ndarray) -> np.ndarray:
    return LIGHTING.normalise(resize(to_grey(_small(image)), ILLUMINATION_SIZE))


def _pixels(image: np.ndarray) -> np.ndarray:
    return to_colour(resize(_small(image), PIXELS_SIZE))


def _colours(image: np.ndarray) -> np.ndarray:
    """Return the square root of a histogram over the colour cube."""
    return np.sqrt(np.bincount(_colour_bins(image).ravel(), minlength=COLOUR_LEVELS**3))


def _colour_bins(image: np.ndarray) -> np.ndarray:
    levels = to_colour(resize(image, (SMALL_SIDE, SMALL_SIDE))).clip(0, 255).astype(int) * COLOUR_LEVELS // 256
    return np.ravel_multi_index(tuple(np.moveaxis(levels, 2, 0)), (COLOUR_LEVELS,) * 3)


def _colour_effects(image: np.ndarray, margin: Margin) -> np.ndarray:
    """Share each colour's effect among the pixels that have it. The effect of an absent colour is shared by all."""
    bins = _colour_bins(_within_side(image))
    shares = np.bincount(bins.ravel(), minlength=COLOUR_LEVELS**3) / bins.size
    return margin.effects[bins] / shares[bins] + margin.effects[shares == 0].sum()


def _thumbnail(image: np.ndarray) -> np.ndarray:
    return to_grey(resize(image, (THUMBNAIL_SIDE, THUMBNAIL_SIDE)))


class PlainSet(NamedTuple):
    """A set of features that needs no network."""

    width: int
    features: ImageFunction
    #: Returns a grid of what each region of an image adds to a margin through these features.
    effects: Callable[[np.ndarray, Margin], np.ndarray]


#: Stored models rely on what a name gives, so a changed set needs a new name.
PLAIN_SETS = {
    "gradients": PlainSet(2048, _gradients, _gradient_effects),
    "illumination": PlainSet(1024, _illumination, lambda image, margin: grid_effects(margin, ILLUMINATION_SIZE)),
    "pixels": PlainSet(768, _pixels, lambda image, margin: grid_effects(margin, PIXELS_SIZE)),
    "colours": PlainSet(216, _colours, _colour_effects),
}
SETS = [*NETWORK_SETS, *PLAIN_SETS]
#: The block by which near-copies are aligned. It is no candidate, and no model keeps it.
THUMBNAIL = "thumbnail"
THUMBNAIL_EXTRACTOR = Extractor(
    THUMBNAIL, columns_of({THUMBNAIL: THUMBNAIL_SIDE**2}), _within_side, lambda: one_by_one(_thumbnail)
)


def set_names(names: Any) -> list[str]:
    """Check a setting and return its names as a list. It may be one name, a list of names, or None for all sets."""
    if names is None:
        return list(SETS)
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not listed:
        raise RadplError(f"give a list of sets of features, from {', '.join(SETS)}, not {names!r}")
    for name in listed:
        check_choice("set of features", name, SETS)
    return list(dict.fromkeys(listed))


def needs_network(names: Iterable[str]) -> bool:
    """Return whether any of these sets or blocks comes from a network."""
    return any(name not in PLAIN_SETS for name in names)


def block_names(sets: list[str], network: Pretrained) -> list[str]:
    """Return the names of the blocks that hold these sets. Each of several joined networks has its own."""
    names = [block for name in sets for block in ([name] if name in PLAIN_SETS else network.blocks_of_set(name))]
    if sets and not names:
        raise RadplError(f"the network {network.name} has no patches, so of its sets only `embed` can be chosen")
    return names


def sets_of(blocks: list[str]) -> list[str]:
    """Return the names of the sets that these blocks hold."""
    return list(dict.fromkeys(name.rpartition(".")[2] for name in blocks))


def starting_mixture(names: list[str], network: Pretrained) -> dict[str, float]:
    """Return the weights of the blocks that the selection starts from.

    If the first name is in the network's default mixture, these are all the names that are. Otherwise it is the first
    name alone.
    """
    if names[0] in PLAIN_SETS or names[0] not in network.default_mixture:
        return {names[0]: 1.0}
    return {name: network.default_mixture[name] for name in names if name in network.default_mixture}


def set_widths(names: list[str], network: Pretrained) -> dict[str, int]:
    return {name: PLAIN_SETS[name].width if name in PLAIN_SETS else network.widths[name] for name in names}


def extractors_of(
    names: list[str], network: Pretrained, search_paths: list[Path], device: str | None
) -> list[Extractor]:
    """Return the extractors that give these blocks. The network's weights are looked for first in ``search_paths``."""
    extractors = network.extractors(names, search_paths, device) if needs_network(names) else []
    return extractors + [_plain_extractor(name) for name in names if name in PLAIN_SETS]


def _plain_extractor(name: str) -> Extractor:
    width, function, _ = PLAIN_SETS[name]
    return Extractor(name, columns_of({name: width}), _within_side, lambda: one_by_one(function))
