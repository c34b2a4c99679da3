"""EfficientNet-Lite0, trained on ImageNet, whose weights are installed with this package."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from radpl._utils.digest import digest
from radpl.features.extraction.extractor import BatchFunction, Extractor, columns_of, one_by_one
from radpl.features.networks.converted import opened
from radpl.features.networks.graph import Graph
from radpl.features.networks.patch_effects import SetEffects, mean_effects, texture_effects
from radpl.features.networks.pretrained import RUNTIME_REQUIREMENTS, SIDE, Pretrained
from radpl.features.networks.runtime import Network, network_resize
from radpl.features.networks.weights import SHA256, WHEEL, checked_weights, parse_weights
from radpl.solvers.margins import Margin

#: The network's input is (pixels − MEAN) / SCALE.
MEAN, SCALE = 127.0, 128.0
#: For each group of blocks, the number of blocks and the stride of the first one.
GROUPS = ((1, 1), (2, 2), (2, 2), (3, 2), (3, 1), (4, 2), (1, 1))
NORM_EPSILON = 1e-3
#: The outputs: the pooled head's 1280 values, ImageNet's 1000 class scores, and each group's last feature maps.
OUTPUTS = ("embedding", "logits", *(f"group{number}" for number in range(1, len(GROUPS) + 1)))
TEXTURE_LAYERS, PARTS_LAYER = OUTPUTS[2:8], "group5"
#: The outputs from which the three sets of features are computed.
SET_OUTPUTS = ("embedding", *TEXTURE_LAYERS)
#: The feature maps that ``embedding`` is the mean of.
HEAD = "head"
#: A matrix that averages 28 positions into 4 cells.
GRID_CELLS = np.kron(np.eye(4, dtype=np.float32), np.full(7, 1 / 7, np.float32))


@dataclass(frozen=True)
class EfficientNet(Pretrained):
    name: str = "efficientnet-lite0"

    trained_on = "ImageNet"
    outputs = OUTPUTS
    default_sets = ("embed",)
    requirements = (*RUNTIME_REQUIREMENTS, WHEEL)

    @property
    def title(self) -> str:
        return "EfficientNet-Lite0"

    @property
    def widths(self) -> dict[str, int]:
        return {"embed": 1280, "textures": 928, "parts": 1792}

    @property
    def digest(self) -> str:
        return SHA256

    @property
    def origin(self) -> dict[str, str]:
        return {"revision": "none", "sha256": SHA256}

    def extractor(self, places: list[Path], device: str | None = None) -> Extractor:
        """Return the extractor, which runs on the processor whatever the device."""
        shrink = partial(network_resize, size=(SIDE, SIDE))

        def load() -> BatchFunction:
            return one_by_one(partial(_sets, self.opened(SET_OUTPUTS)))

        return Extractor(SHA256, columns_of(self.widths), shrink, load)

    def set_effects(self, places: list[Path], device: str | None = None) -> SetEffects:
        return partial(_set_effects, self.opened((HEAD, *TEXTURE_LAYERS)))

    def opened(self, outputs: tuple[str, ...]) -> Network:
        return opened(self.title, digest(SHA256, outputs), lambda: convert(parse_weights(checked_weights()), outputs))


EFFICIENTNET = EfficientNet()


def _sets(network: Network, image: np.ndarray) -> np.ndarray:
    """Return the sets ``embed``, ``textures`` and ``parts`` side by side, from one pass through the network."""
    embedding, *layers = network.run(image, list(network.outputs), MEAN, SCALE)
    parts = _on_grid(layers[TEXTURE_LAYERS.index(PARTS_LAYER)])
    return np.concatenate([embedding, *map(_texture, layers), parts.ravel()])


def _texture(layer: np.ndarray) -> np.ndarray:
    """Return the mean and the standard deviation of every channel, divided by the layer's root mean square."""
    maps = layer.reshape(len(layer), -1)
    means, squares = maps.mean(axis=1), np.vecdot(maps, maps) / maps.shape[1]
    return np.append(means, np.sqrt(np.maximum(squares - means**2, 0))) / np.sqrt(squares.mean())


def _on_grid(layer: np.ndarray) -> np.ndarray:
    """Average a layer's feature maps over a 4×4 grid, which preserves roughly where things are in the image."""
    doubled = layer.repeat(2, axis=1).repeat(2, axis=2)  # 14 positions a side become 4 × 7
    return GRID_CELLS @ doubled @ GRID_CELLS.T


def _set_effects(network: Network, image: np.ndarray, margins: dict[str, Margin]) -> list[np.ndarray]:
    outputs = network.run(network_resize(image, (SIDE, SIDE)), list(network.outputs), MEAN, SCALE)
    head, *layers = (np.moveaxis(maps, 0, 2) for maps in outputs)
    grids = []
    if "embed" in margins:
        grids.append(mean_effects(head, margins["embed"]))
    if "textures" in margins:
        grids += texture_effects([layer / np.sqrt(np.mean(layer**2)) for layer in layers], margins["textures"])
    if "parts" in margins:
        grids.append(_part_effects(layers[TEXTURE_LAYERS.index(PARTS_LAYER)], margins["parts"]))
    return grids


def _part_effects(patches: np.ndarray, margin: Margin) -> np.ndarray:
    """Share out the effect of each cell of ``_on_grid`` among the patches in it."""
    n_cells, n_positions = GRID_CELLS.shape
    cells = np.arange(n_positions) * n_cells // n_positions
    columns = np.arange(len(margin.features)).reshape(-1, n_cells, n_cells).transpose(1, 2, 0)
    by_position = margin[columns[np.ix_(cells, cells)]]
    doubled = patches.repeat(2, axis=0).repeat(2, axis=1)
    return np.vecdot(by_position.slopes, doubled - by_position.baselines) * n_cells**2


def convert(weights: dict[str, np.ndarray], outputs: tuple[str, ...]) -> bytes:
    """Return the serialised graph from ``images`` to some of ``OUTPUTS`` and ``HEAD``.

    Each batch norm is folded into its convolution.
    """
    graph = Graph("efficientnet-lite0", {"images": (np.float32, ["batch", 3, "height", "width"])}, opset=13)
    add = graph.add

    def convolve(maps: str, conv: str, norm: str, stride: int = 1) -> str:
        kernel = weights[f"{conv}.weight"]
        gain = weights[f"{norm}.weight"] / np.sqrt(weights[f"{norm}.running_var"] + NORM_EPSILON)
        bias = weights[f"{norm}.bias"] - gain * weights[f"{norm}.running_mean"]
        return add(
            "Conv",
            maps,
            kernel * gain[:, None, None, None],
            bias,
            strides=[stride, stride],
            group=len(kernel) if "depthwise" in conv else 1,
            auto_pad="SAME_UPPER",  # TensorFlow's "same": the odd pixel goes last
        )

    def relu6(maps: str) -> str:
        return add("Clip", maps, np.float32(0), np.float32(6))

    def block(maps: str, prefix: str, stride: int) -> str:
        if f"{prefix}._expand_conv.weight" in weights:
            maps = relu6(convolve(maps, f"{prefix}._expand_conv", f"{prefix}._bn0"))
        maps = relu6(convolve(maps, f"{prefix}._depthwise_conv", f"{prefix}._bn1", stride))
        return convolve(maps, f"{prefix}._project_conv", f"{prefix}._bn2")

    maps = relu6(convolve("images", "_conv_stem", "_bn0", stride=2))
    prefixes = (f"_blocks.{index}" for index in range(sum(repeats for repeats, _ in GROUPS)))
    for group, (repeats, stride) in enumerate(GROUPS, 1):
        maps = block(maps, next(prefixes), stride)
        for _ in range(repeats - 1):
            maps = add("Add", maps, block(maps, next(prefixes), 1))
        add("Identity", maps, name=f"group{group}")
    head = add("Identity", relu6(convolve(maps, "_conv_head", "_bn1")), name=HEAD)
    add("Flatten", add("GlobalAveragePool", head), name="embedding")
    if "logits" in outputs:
        add("Gemm", "embedding", weights["_fc.weight"], weights["_fc.bias"], transB=1, name="logits")
    return graph.serialised(outputs)
