"""The sets of features that ``AutoRADPL`` chooses among: three from a network, and four that need none."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.checks import check_choice
from radpl.errors import RadplError
from radpl.features.extraction.extractor import Extractor, ImageFunction, columns_of
from radpl.features.illumination import Illumination
from radpl.features.networks.pretrained import NETWORK_SETS, SIDE, Pretrained
from radpl.features.networks.runtime import network_resize
from radpl.features.sift import dense_sift
from radpl.images.pixels import resize, to_colour, to_grey
from radpl.solvers.alignment import THUMBNAIL_SIDE

COLOUR_LEVELS, SMALL_SIDE, SIFT_PATCH = 6, 64, 16
LIGHTING = Illumination(blur=1 / 24)


def _within_side(image: np.ndarray) -> np.ndarray:
    return network_resize(image, (SIDE, SIDE)) if max(image.shape[:2]) > SIDE else image


def _small(image: np.ndarray) -> np.ndarray:
    return resize(image, (SMALL_SIDE, SMALL_SIDE)) if max(image.shape[:2]) > SMALL_SIDE else image


def _gradients(image: np.ndarray) -> np.ndarray:
    """Return SIFT descriptors on a 4×4 grid. They use the logarithm of the image, so shadows do not weaken edges."""
    grey = resize(to_grey(_small(image)), (SMALL_SIDE, SMALL_SIDE))
    return dense_sift(60 * np.log(np.maximum(grey, 0) + 4.0), patch=SIFT_PATCH, step=SIFT_PATCH)


def _illumination(image: np.ndarray) -> np.ndarray:
    return LIGHTING.normalise(resize(to_grey(_small(image)), (32, 32)))


def _pixels(image: np.ndarray) -> np.ndarray:
    return to_colour(resize(_small(image), (16, 16)))


def _colours(image: np.ndarray) -> np.ndarray:
    """Return the square root of a histogram over the colour cube."""
    levels = to_colour(resize(image, (SMALL_SIDE, SMALL_SIDE))).clip(0, 255).astype(int) * COLOUR_LEVELS // 256
    bins = np.ravel_multi_index(tuple(levels.reshape(-1, 3).T), (COLOUR_LEVELS,) * 3)
    return np.sqrt(np.bincount(bins, minlength=COLOUR_LEVELS**3))


def _thumbnail(image: np.ndarray) -> np.ndarray:
    return to_grey(resize(image, (THUMBNAIL_SIDE, THUMBNAIL_SIDE)))


#: The width and the function of each set that needs no network.
#: Stored models rely on what a name gives, so a changed set needs a new name.
PLAIN_SETS: dict[str, tuple[int, ImageFunction]] = {
    "gradients": (2048, _gradients),
    "illumination": (1024, _illumination),
    "pixels": (768, _pixels),
    "colours": (216, _colours),
}
SETS = [*NETWORK_SETS, *PLAIN_SETS]
#: The block by which near-copies are aligned. It is no candidate, and no model keeps it.
THUMBNAIL = "thumbnail"
THUMBNAIL_EXTRACTOR = Extractor(THUMBNAIL, columns_of({THUMBNAIL: THUMBNAIL_SIDE**2}), _within_side, lambda: _thumbnail)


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
    return not set(names).isdisjoint(NETWORK_SETS)


def starting_sets(names: list[str], network: Pretrained) -> list[str]:
    """Return the sets that the selection starts from.

    If the first name is one of the network's default sets, these are all the names that are. Otherwise it is the first
    name alone.
    """
    if names[0] in network.default_sets:
        return [name for name in names if name in network.default_sets]
    return names[:1]


def set_widths(names: list[str], network: Pretrained) -> dict[str, int]:
    return {name: PLAIN_SETS[name][0] if name in PLAIN_SETS else network.widths[name] for name in names}


def extractors_of(names: list[str], network: Pretrained, search_paths: list[Path]) -> list[Extractor]:
    """Return the extractors that give these sets. The network's weights are looked for first in ``search_paths``."""
    extractors = [network.extractor(search_paths)] if needs_network(names) else []
    return extractors + [_plain_extractor(name) for name in names if name in PLAIN_SETS]


def _plain_extractor(name: str) -> Extractor:
    width, function = PLAIN_SETS[name]
    return Extractor(name, columns_of({name: width}), _within_side, lambda: function)
