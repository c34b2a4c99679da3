"""Pooling one output of any ONNX network into one row of features for each image."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from radpl._utils.digest import digest
from radpl.features.extraction.extractor import Extractor, one_by_one
from radpl.features.networks.runtime import Network, network_resize


@dataclass(frozen=True)
class PooledOutput:
    """How an image is preprocessed for a network, and how one of the network's outputs is pooled."""

    size: tuple[int, int]
    mean: tuple[float, ...]
    scale: tuple[float, ...]
    name: str
    #: Whether an output of tokens is pooled by taking the first token. Otherwise their mean is taken.
    takes_class_token: bool
    #: A (height, width) with the aspect ratio that a feature map is expected to have.
    proportions: tuple[int, int]

    def extractor(self, network_digest: str, network: Callable[[], Network]) -> Extractor:
        key, shrink = digest(network_digest, astuple(self)), partial(network_resize, size=self.size)
        return Extractor(key, {self.name: slice(None)}, shrink, lambda: one_by_one(partial(self.row, network())))

    def row(self, network: Network, image: np.ndarray) -> np.ndarray:
        values = self.tokens_or_row(network, image)
        if values.ndim == 1:
            return values
        return values[0] if self.takes_class_token else values.mean(axis=0)

    def tokens_or_row(self, network: Network, image: np.ndarray) -> np.ndarray:
        """Return the output with shape (tokens, channels) if it consists of tokens, and otherwise as one row.

        A feature map is averaged over its positions.
        """
        (values,) = network.run(image, [self.name], self.mean, self.scale)
        shape, map_axes = self.layout(network, values.shape)
        if map_axes:
            return values.reshape(shape).mean(axis=map_axes)
        return values.reshape(shape) if len(shape) == 2 else values.ravel()

    def layout(self, network: Network, shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Return the output's shape without its redundant axes, and the spatial axes if it is a feature map."""
        if len(shape) == 3 and self.proportions[0] != self.proportions[1]:
            is_channels_last = has_channels_last(shape, self.proportions, if_unclear=network.is_channels_last)
        else:
            shape = tuple(length for length in shape if length != 1)
            if len(shape) != 3:
                return shape, ()
            is_channels_last = shape[0] == shape[1] != shape[2]
        return shape, (0, 1) if is_channels_last else (1, 2)


def has_channels_last(shape: tuple[int, ...], proportions: tuple[int, int], *, if_unclear: bool) -> bool:
    """Return whether the first two axes match the image's aspect ratio better than the last two do.

    If they match equally well, return ``if_unclear``.
    """
    height, width = proportions
    first_two, last_two = (abs(down * width - across * height) for down, across in (shape[:2], shape[1:]))
    return if_unclear if first_two == last_two else first_two < last_two
