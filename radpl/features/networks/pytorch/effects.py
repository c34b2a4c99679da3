"""Sharing out a margin among the patches of a ``transformers`` model, for heat maps."""

import numpy as np
import torch

from radpl.features.networks.patch_effects import part_effects, texture_effects
from radpl.features.networks.pretrained import PART_DEPTHS, TEXTURE_DEPTHS
from radpl.features.networks.pytorch.model import TorchModel, as_grid, layer_at, normalised_patches
from radpl.features.regions import resampled
from radpl.solvers.margins import Margin

#: A grid is laid over the whole image with this many cells to a side.
CELLS = 64


def set_effects(model: TorchModel, image: np.ndarray, margins: dict[str, Margin]) -> list[np.ndarray]:
    """Return grids that cover the image. They are 0 where the model's preprocessing crops it."""
    inputs = model.preprocess(image)
    size = inputs["pixel_values"].requires_grad_().shape[2:]
    with model.turn, torch.enable_grad():
        pooled, layers = model.forward(inputs)
        grids = [_embed_effects(pooled, layers, size, margins["embed"])] if "embed" in margins else []

    def patches(depths: tuple[int, ...]) -> list[np.ndarray]:
        return [normalised_patches(layer_at(layers, each).detach(), *size)[0].cpu().numpy() for each in depths]

    if "textures" in margins:
        grids += texture_effects(patches(TEXTURE_DEPTHS), margins["textures"])
    if "parts" in margins:
        grids += part_effects(patches(PART_DEPTHS), margins["parts"])
    rows, columns = (_seen_cells(model, image.shape[:2], axis) for axis in (0, 1))
    return [_on_whole_image(grid, rows, columns) for grid in grids]


def _embed_effects(
    pooled: torch.Tensor, layers: tuple[torch.Tensor, ...], size: torch.Size, margin: Margin
) -> np.ndarray:
    """Multiply the margin's gradient by each patch's offset from the mean patch, as Grad-CAM does.

    A class token does not depend on the last layer's patches. The layer before is used then.
    """
    score = pooled[0].float() @ torch.from_numpy(margin.slopes.astype(np.float32)).to(pooled.device)
    last_two = layers[-2:]
    gradients = torch.autograd.grad(score, last_two, materialize_grads=True)
    for layer, gradient in zip(reversed(last_two), reversed(gradients), strict=True):
        patches, slopes = (as_grid(each.detach(), *size)[0].float().cpu().numpy() for each in (layer, gradient))
        if slopes.any():
            break
    effects = np.vecdot(slopes, patches - patches.mean(axis=(0, 1))) * slopes[..., 0].size
    return effects - effects.mean() + margin.effects.sum()


def _seen_cells(model: TorchModel, shape: tuple[int, ...], axis: int) -> slice:
    """Return the cells along one axis that the preprocessing keeps, by giving it a ramp from black to white."""
    ramp = np.linspace(0, 255, shape[axis]).round().astype(np.uint8)
    black = np.zeros((*shape, 3), np.uint8)
    pictures = (black, black + 255, black + np.expand_dims(ramp, (1 - axis, 2)))
    low, high, levels = (model.preprocess(each)["pixel_values"][0, 0] for each in pictures)
    start, stop = (float((each - low.max()) / (high.max() - low.max())) for each in (levels.min(), levels.max()))
    first = int(np.clip(round(start * CELLS), 0, CELLS - 1))
    return slice(first, int(np.clip(round(stop * CELLS), first + 1, CELLS)))


def _on_whole_image(grid: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
    """Lay a grid over some of an image's cells. The mean over all the cells is the grid's own mean."""
    whole = np.zeros((CELLS, CELLS), np.float32)
    seen = whole[rows, columns]
    seen[:] = resampled(grid, seen.shape) * whole.size / seen.size
    return whole
