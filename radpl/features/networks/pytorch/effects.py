"""Sharing out a margin among the patches of a ``transformers`` model, for heat maps."""

import numpy as np
import torch

from radpl.features.networks.patch_effects import part_effects, texture_effects
from radpl.features.networks.pretrained import PART_DEPTHS, TEXTURE_DEPTHS
from radpl.features.networks.pytorch.model import Inputs, TorchModel, failure_named, input_size
from radpl.features.networks.pytorch.patches import NORM_EPSILON, Size, as_grid, normalised_patches
from radpl.features.regions import resampled
from radpl.solvers.margins import Margin

#: A grid is laid over the whole image with this many cells to a side.
CELLS = 64


def set_effects(model: TorchModel, image: np.ndarray, margins: dict[str, Margin]) -> list[np.ndarray]:
    """Return grids that cover the image. They are 0 where the model's preprocessing crops it."""
    with failure_named(f"the network {model.name} fails on a heat map"):
        inputs = model.preprocess(image)
        with model.lock:
            grids = _grids(model, inputs, margins)
        rows, columns = (_seen_cells(model, image.shape[:2], axis) for axis in (0, 1))
    return [_on_whole_image(grid, rows, columns) for grid in grids]


def _grids(model: TorchModel, inputs: Inputs, margins: dict[str, Margin]) -> list[np.ndarray]:
    """Return grids that cover the model's input."""
    size = input_size(inputs)
    pixels = inputs["pixel_values"].requires_grad_("embed" in margins)
    with torch.enable_grad():
        pooled, layers = model.forward(inputs)
        grids = [_embed_effects(pooled, (pixels, *layers), size, margins["embed"])] if "embed" in margins else []

    def patches(depths: tuple[int, ...]) -> list[np.ndarray]:
        return [normalised_patches(layers, each, size)[0].detach().cpu().numpy() for each in depths]

    if "textures" in margins:
        grids += texture_effects(patches(TEXTURE_DEPTHS), margins["textures"])
    if "parts" in margins:
        grids += part_effects(patches(PART_DEPTHS), margins["parts"])
    return grids


def _embed_effects(pooled: torch.Tensor, layers: tuple[torch.Tensor, ...], size: Size, margin: Margin) -> np.ndarray:
    """Share out the pooled output's part of the margin by its gradient.

    It uses the last layer whose patches affect the pooled output. For a class token, that is not the very last.
    The first of ``layers`` is the input, for a model that gives only copies of its layers, as timm's transformers do.
    """
    score = pooled[0].float() @ torch.from_numpy(margin.slopes.astype(np.float32)).to(pooled.device)
    for layer in reversed(layers):
        (gradient,) = torch.autograd.grad(score, layer, retain_graph=True, materialize_grads=True)
        patches, slopes = (as_grid(each.detach(), size)[0].float().cpu().numpy() for each in (layer, gradient))
        if slopes.any():
            break
    if layer is layers[0]:  # a colour tells nothing by itself, and the gradients of single pixels are noisy
        by_pixel = np.vecdot(slopes, patches - patches.mean(axis=(0, 1))) * slopes[..., 0].size
        effects = resampled(by_pixel, as_grid(layers[-1], size).shape[1:3])
    elif layer.ndim == 3:
        effects = _grad_cam(*_at_unit_variance(patches, slopes))
    else:
        effects = _grad_cam(patches, slopes)
    return effects - effects.mean() + margin.effects.sum()


def _grad_cam(patches: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return what the margin would be, up to a constant, if every patch were like this one."""
    return patches @ slopes.sum(axis=(0, 1))


def _at_unit_variance(tokens: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return tokens as the next layer norm sees them, with the slopes in those terms.

    A transformer keeps a few very long tokens in the background, which would otherwise be the hottest.
    """
    deviations = tokens.std(axis=2, keepdims=True) + NORM_EPSILON
    return (tokens - tokens.mean(axis=2, keepdims=True)) / deviations, slopes * deviations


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
