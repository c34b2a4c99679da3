"""Extractors: each turns one image into named blocks of features, and learns nothing."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from radpl._utils.checks import check_choice
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.errors import RadplError
from radpl.features.illumination import Illumination
from radpl.features.networks.efficientnet import EFFICIENTNET
from radpl.features.networks.runtime import Pretrained, network_resize
from radpl.features.sift import dense_sift
from radpl.images.pixels import resize, to_colour, to_grey
from radpl.images.scale import within_bytes
from radpl.images.sequence import Images

#: No extractor looks at an image that is larger than this.
SIDE = EFFICIENTNET.side
LAYERS = ("group1", "group2", "group3", "group4", "group5", "group6")
COLOUR_LEVELS = 6

Blocks = dict[str, np.ndarray]


@dataclass(frozen=True)
class Extractor:
    #: The name and the width of each block that ``extract`` gives, in order.
    widths: dict[str, int]
    extract: Callable[[np.ndarray], list[np.ndarray]]
    network: Pretrained | None = None


def _network(image: np.ndarray) -> list[np.ndarray]:
    """What the network takes the image to show, its textures and its parts, all from one pass."""
    embedding, *layers = EFFICIENTNET.activations(image, ("embedding", *LAYERS))
    return [embedding, np.concatenate(list(map(_texture, layers))), _on_grid(layers[LAYERS.index("group5")])]


def _texture(layer: np.ndarray) -> np.ndarray:
    """The mean and the spread of every channel, with each layer at one scale."""
    maps = layer.reshape(len(layer), -1)
    means, squares = maps.mean(axis=1), np.vecdot(maps, maps) / maps.shape[1]
    return np.append(means, np.sqrt(np.maximum(squares - means**2, 0))) / np.sqrt(squares.mean())


def _on_grid(layer: np.ndarray) -> np.ndarray:
    """A middle layer on 4×4 cells, which keeps where things are."""
    doubled = layer.repeat(2, axis=1).repeat(2, axis=2)  # 14 positions a side become 4 × 7
    cells = np.kron(np.eye(4, dtype=np.float32), np.full(7, 1 / 7, np.float32))
    return cells @ doubled @ cells.T


def _small(image: np.ndarray) -> np.ndarray:
    return resize(image, (64, 64)) if max(image.shape[:2]) > 64 else image


def _gradients(image: np.ndarray) -> list[np.ndarray]:
    """SIFT descriptors on a 4×4 grid, of the logarithm so that a shadow weakens no edge."""
    grey = resize(to_grey(_small(image)), (64, 64))
    return [dense_sift(60 * np.log(np.maximum(grey, 0) + 4.0), patch=16, step=16)]


def _illumination(image: np.ndarray) -> list[np.ndarray]:
    return [Illumination(blur=1 / 24).normalise(resize(to_grey(_small(image)), (32, 32)))]


def _pixels(image: np.ndarray) -> list[np.ndarray]:
    return [to_colour(resize(_small(image), (16, 16)))]


def _colours(image: np.ndarray) -> list[np.ndarray]:
    """The square root of a histogram over the colour cube."""
    levels = to_colour(resize(image, (64, 64))).clip(0, 255).astype(int) * COLOUR_LEVELS // 256
    bins = np.ravel_multi_index(tuple(levels.reshape(-1, 3).T), (COLOUR_LEVELS,) * 3)
    return [np.sqrt(np.bincount(bins, minlength=COLOUR_LEVELS**3))]


#: The first block is the default. Stored models rely on what a name gives, so a changed block needs a new name.
EXTRACTORS = [
    Extractor({"embed": 1280, "textures": 928, "parts": 1792}, _network, EFFICIENTNET),
    Extractor({"gradients": 2048}, _gradients),
    Extractor({"illumination": 1024}, _illumination),
    Extractor({"pixels": 768}, _pixels),
    Extractor({"colours": 216}, _colours),
]
WIDTHS = {name: width for extractor in EXTRACTORS for name, width in extractor.widths.items()}


def block_names(names: Any) -> list[str]:
    """The checked names in a setting: one, a list, or None for all."""
    if names is None:
        return list(WIDTHS)
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not listed:
        raise RadplError(f"give a list of sets of features, from {', '.join(WIDTHS)}, not {names!r}")
    for name in listed:
        check_choice("set of features", name, WIDTHS)
    return list(dict.fromkeys(listed))


def extractors_of(names: Iterable[str]) -> list[Extractor]:
    wanted = set(names)
    return [extractor for extractor in EXTRACTORS if wanted & extractor.widths.keys()]


def network_notes(names: Iterable[str]) -> list[str]:
    return [extractor.network.note for extractor in extractors_of(names) if extractor.network]


def extract(image: np.ndarray, names: Collection[str]) -> Blocks:
    """One image's blocks of those names. No other extractor runs."""
    image = within_bytes(image)
    if max(image.shape[:2]) > SIDE:
        image = network_resize(image, (SIDE, SIDE))
    return {
        name: block.ravel().astype(np.float32, copy=False)
        for extractor in extractors_of(names)
        for name, block in zip(extractor.widths, extractor.extract(image), strict=True)
        if name in names
    }


def extract_all(images: Images, wanted: Sequence[Collection[str]], n_jobs: int | None) -> list[Blocks]:
    """The blocks that are wanted of each image. Only one image for each thread is in memory."""
    small = images.reduced(SIDE)
    with track("Candidates", len(images)) as advance:

        def one(row: int) -> Blocks:
            blocks = extract(small[row], wanted[row])
            advance(1)
            return blocks

        return map_threads(one, range(len(images)), n_jobs)


def side_by_side(blocks: Iterable[Blocks], names: list[str]) -> np.ndarray:
    """A row for each image's blocks."""
    return np.stack([np.concatenate([own[name] for name in names]) for own in blocks])
