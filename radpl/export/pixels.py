"""The functions of ``radpl.images.pixels`` in ONNX operators.

Here an image has shape (channels, height, width), and holds whole numbers from 0 to 255.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from PIL import Image

from radpl.export.tensors import Tensor
from radpl.images.pixels import COHERENCE_LINES, LUMA

#: Pillow rounds its resampling weights to multiples of 1 / WEIGHT_STEPS.
WEIGHT_STEPS = 2**22
#: A resampling filter, which returns the weight of a pixel at each distance.
Filter = Callable[[Tensor], Tensor]
Size = tuple[Tensor | int, ...]


def to_grey(image: Tensor) -> Tensor:
    return (((image * LUMA.reshape(3, 1, 1)).sum(0) + 500) / 1000).floor()


def as_row(image: Tensor) -> Tensor:
    return image.transpose(1, 2, 0).reshape(1, -1)


def bilinear(distances: Tensor) -> Tensor:
    return (1 - distances).maximum(0)


def bicubic(distances: Tensor) -> Tensor:
    near = (1.5 * distances - 2.5) * distances * distances + 1
    far = (((distances - 5) * distances + 8) * distances - 4) * -0.5
    return (distances < 1).choose(near, (distances < 2).choose(far, 0))


def resize(image: Tensor, size: Size, weigh: Filter = bicubic) -> Tensor:
    """Resize an image exactly as Pillow does, bit for bit.

    ONNX's own ``Resize`` rounds differently, and an int8 network magnifies the difference.
    """
    height, width = map(image.constant, size[:2])
    if not _pillow_may_start_downwards():
        return _across_and_down(image, height, width, weigh)
    is_down_first = image.length(1) - height > 2 * (image.length(2) - width).maximum(0)
    height, width = is_down_first.choose(width, height), is_down_first.choose(height, width)
    return _across_and_down(image.turned_if(is_down_first), height, width, weigh).turned_if(is_down_first)


@cache
def _pillow_may_start_downwards() -> bool:
    """Return whether the installed Pillow sometimes resizes vertically first.

    Newer versions do so for an image that loses many more rows than columns. Each pass rounds, so the order matters.
    """
    noise = Image.fromarray(np.random.RandomState(0).randint(0, 256, (60, 20), np.uint8))
    return noise.resize((10, 10)) != noise.resize((10, 60)).resize((10, 10))


def _across_and_down(image: Tensor, height: Tensor, width: Tensor, weigh: Filter) -> Tensor:
    # Transpose early: older ONNX Runtimes fuse a transposition with a product after it, and lack that in float64.
    across = _in_steps(_weights(image.length(2), width, weigh).transpose(1, 0))
    down = _in_steps(_weights(image.length(1), height, weigh))
    return _rounded(down @ _rounded(image @ across))


def network_resize(image: Tensor, size: Size) -> Tensor:
    shrinks = image.length(1) * image.length(2) > size[0] * size[1]
    return resize(image, size, lambda distances: shrinks.choose(bilinear(distances), bicubic(distances)))


def size_within(image: Tensor, side: int) -> Size:
    """Return a square size of that side if the image is longer in either direction, and otherwise its own size."""
    height, width = image.length(1), image.length(2)
    is_longer = height.maximum(width) > side
    return is_longer.choose(side, height), is_longer.choose(side, width)


def _weights(n_from: Tensor, n_to: Tensor, weigh: Filter) -> Tensor:
    scale = n_from / n_to
    centres = (n_to.positions().reshape(-1, 1) + 0.5) * scale
    weights = weigh(abs((n_from.positions() - centres + 0.5) * (1 / scale.maximum(1))))
    return weights / weights.sum()


def _in_steps(weights: Tensor) -> Tensor:
    return weights.apply("Sign") * (abs(weights) * WEIGHT_STEPS + 0.5).floor()


def _rounded(sums: Tensor) -> Tensor:
    return (sums / WEIGHT_STEPS + 0.5).floor().clip(0, 255)


def coherence(image: Tensor) -> Tensor:
    grey = to_grey(image).apply("Squeeze", [0])
    return _along_lines(grey).maximum(_along_lines(grey.transpose(1, 0)))


def _along_lines(grey: Tensor) -> Tensor:
    """Return the correlation between neighbouring pixels along rows. It is 0 for a plain or one-pixel-wide image."""
    step = (grey.length(0) / COHERENCE_LINES).floor().maximum(1).cast(np.int64).reshape(1)
    end = np.iinfo(np.int64).max
    lines = grey.apply("Slice", [0], [end], [0], step)
    centred = lines - lines.mean(0, 1)
    n_pairs = lines.length(0) * (lines.length(1) - 1)
    products = (centred.columns(1, end) * centred.columns(0, -1)).sum(0, 1) / n_pairs.maximum(1)
    variance = (centred * centred).mean(0, 1)
    return (variance > 0).choose(products / variance, 0)
