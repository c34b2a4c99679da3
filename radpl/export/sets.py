"""The sets of features of ``radpl.features.sets``, written as ONNX operations. Each set gives one row."""

from pathlib import Path

import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter1d

from radpl.export.networks import network_sets
from radpl.export.pixels import as_row, network_resize, resize, size_within, to_grey
from radpl.export.tensors import Tensor, joined, squared_lengths
from radpl.features import sift
from radpl.features.networks.pretrained import SIDE, Pretrained
from radpl.features.sets import COLOUR_LEVELS, LIGHTING, SIFT_PATCH, SMALL_SIDE, needs_network


def chosen_sets(image: Tensor, names: list[str], network: Pretrained, search_paths: list[Path]) -> Tensor:
    """Return one row with the named sets of features side by side."""
    blocks = network_sets(image, network, search_paths) if needs_network(names) else {}
    if plain := [name for name in names if name in PLAIN_SETS]:
        shrunk = network_resize(image, size_within(image, SIDE))
        blocks |= {name: PLAIN_SETS[name](shrunk) for name in plain}
    return joined([blocks[name] for name in names])


def _small(image: Tensor) -> Tensor:
    return resize(image, size_within(image, SMALL_SIDE))


def _gradients(image: Tensor) -> Tensor:
    grey = resize(to_grey(_small(image)), (SMALL_SIDE, SMALL_SIDE))
    cells, n_patches = sift.cell_weights(SMALL_SIDE, SIFT_PATCH, SIFT_PATCH)
    pooled = cells @ _orientation_maps(60 * (grey + 4).log()) @ cells.T
    descriptors = pooled.reshape(8, n_patches, sift.CELLS, n_patches, sift.CELLS).transpose(1, 3, 2, 4, 0)
    descriptors = descriptors.reshape(n_patches**2, -1)
    lengths = squared_lengths(descriptors).sqrt()
    clipped = descriptors.minimum(sift.CLIP * lengths)
    contrast = (lengths / sift.low_contrast_length(cells, cells)).minimum(1)
    stretched = clipped * 512 * contrast / (squared_lengths(clipped).sqrt() + 1e-9)
    return (8 * stretched.sqrt()).round().reshape(1, -1)


def _orientation_maps(grey: Tensor) -> Tensor:
    slope, smooth = (correlate1d(np.eye(SMALL_SIDE), taps, 0, mode="nearest") for taps in ([-1, 0, 1], [1, 2, 1]))
    dy, dx = slope @ grey @ smooth.T, smooth @ grey @ slope.T
    maps = []
    for along, aside in ((dx, dy), (dy, -dx), (-dx, -dy), (-dy, dx)):
        maps += [along - abs(aside), along.minimum(aside) * np.sqrt(2)]
    return joined(maps, axis=0).maximum(0)


def _illumination(image: Tensor) -> Tensor:
    logs = (resize(to_grey(_small(image)), (32, 32)) + LIGHTING.offset).log()
    blur = gaussian_filter1d(np.eye(32), LIGHTING.blur * 32, axis=0, mode="nearest")
    return as_row((LIGHTING.gain * (logs - blur @ logs @ blur.T)).apply("Tanh"))


def _pixels(image: Tensor) -> Tensor:
    return as_row(resize(_small(image), (16, 16)))


def _colours(image: Tensor) -> Tensor:
    levels = (resize(image, (SMALL_SIDE, SMALL_SIDE)) * COLOUR_LEVELS / 256).floor().reshape(3, -1)
    bins = np.array([[COLOUR_LEVELS**2, COLOUR_LEVELS, 1]]) @ levels
    is_in_bin = abs(bins.transpose(1, 0) - np.arange(COLOUR_LEVELS**3)) < 0.5
    return is_in_bin.cast(np.float64).sum(0).sqrt()


PLAIN_SETS = {"gradients": _gradients, "illumination": _illumination, "pixels": _pixels, "colours": _colours}
