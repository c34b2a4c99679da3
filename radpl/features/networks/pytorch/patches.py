"""Reading the layers of a ``transformers`` model as grids of patches, and pooling those into sets of features."""

from collections.abc import Sequence
from functools import cache
from math import ceil, prod

import numpy as np
import torch

from radpl.features.networks.patch_effects import middle_shares
from radpl.features.networks.pooling import has_channels_last
from radpl.features.networks.pretrained import PART_DEPTHS, TEXTURE_DEPTHS

#: The height and the width of a model's input, or of a grid of patches.
Size = tuple[int, int]
NORM_EPSILON = 1e-6


def patch_sets(layers: Sequence[torch.Tensor], size: Size) -> dict[str, torch.Tensor]:
    """Return `textures` and `parts`, given the layers and the size of the input."""
    grids = {depth: normalised_patches(layers, depth, size) for depth in {*TEXTURE_DEPTHS, *PART_DEPTHS}}
    textures, parts = [], []
    for depth in TEXTURE_DEPTHS:
        mean = grids[depth].mean((1, 2))
        variance = (grids[depth] - mean[:, None, None]).square().mean((1, 2))
        textures += [mean, variance.sqrt()]
    for depth in PART_DEPTHS:
        grid = grids[depth]
        shares = torch.from_numpy(middle_shares(grid.shape[1:3]).astype(np.float32)).to(grid.device)
        parts.append(shares.flatten() @ grid.flatten(1, 2))
    return {"textures": torch.cat(textures, 1), "parts": torch.cat(parts, 1)}


def normalised_patches(layers: Sequence[torch.Tensor], twelfths: int, size: Size) -> torch.Tensor:
    """Return the layer at some twelfths of the depth ``as_grid``, with mean 0 and variance 1 in each patch."""
    grid = as_grid(layers[(len(layers) - 1) * twelfths // 12], size).float()
    return torch.nn.functional.layer_norm(grid, grid.shape[3:], eps=NORM_EPSILON)


def class_token_or_mean(layer: torch.Tensor, size: Size) -> torch.Tensor:
    """Return a layer's first token if that is no patch, and otherwise the mean of its patches."""
    patches = as_grid(layer, size).flatten(1, 2)
    has_class_token = layer.ndim == 3 and layer.shape[1] > patches.shape[1]
    return layer[:, 0] if has_class_token else patches.float().mean(1)


def as_grid(layer: torch.Tensor, size: Size) -> torch.Tensor:
    """Return a layer's patches in the shape (images, down, across, channels), given the size of the input.

    Among tokens, class tokens and registers precede the patches.
    """
    if layer.ndim == 4:
        return layer if has_channels_last(layer.shape[1:], size, if_unclear=False) else layer.permute(0, 2, 3, 1)
    grid = grid_size(layer.shape[1], size)
    return layer[:, -prod(grid) :].unflatten(1, grid)


@cache
def grid_size(n_tokens: int, size: Size) -> Size:
    """Return the largest grid of square patches on an input of this size that has at most ``n_tokens`` patches.

    A model may drop the incomplete patches at the edges, or pad them.
    """
    height, width = size
    strides = range(1, max(size) + 1)
    cut = [(height // stride, width // stride) for stride in strides]
    padded = [(ceil(height / stride), ceil(width / stride)) for stride in strides]
    return max((grid for grid in cut + padded if prod(grid) <= n_tokens), key=prod)
