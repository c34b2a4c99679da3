"""DINOv2 (Oquab et al., 2023), from the files that ``transformers`` reads. It needs PyTorch only for a GPU."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import isqrt
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from radpl._utils.checks import check_number
from radpl._utils.digest import digest
from radpl._utils.gram import cosine
from radpl.errors import NetworkWarning, RadplError, at, damage_named
from radpl.features.extraction.extractor import BatchFunction, Extractor, columns_of, one_by_one
from radpl.features.networks import dinov2_graph
from radpl.features.networks.checkpoint import CONFIG_FILE, WEIGHTS_FILE, Checkpoint, file_sha256
from radpl.features.networks.converted import opened
from radpl.features.networks.dinov2_graph import PROJECTION
from radpl.features.networks.normalisation import PREPROCESSOR_FILE, Levels, for_bytes, read_preprocessor
from radpl.features.networks.patch_effects import SetEffects, mean_effects, part_effects, texture_effects
from radpl.features.networks.pretrained import (
    NETWORK_SETS,
    PART_DEPTHS,
    RUNTIME_REQUIREMENTS,
    SIDE,
    TEXTURE_DEPTHS,
    Pretrained,
)
from radpl.features.networks.products import FloatProducts, Int8Products
from radpl.features.networks.pytorch.devices import Placement, asks_for_torch
from radpl.features.networks.pytorch.running import torch_extractor
from radpl.features.networks.runtime import Network
from radpl.images.pixels import resize, to_grey
from radpl.solvers.margins import Margin

if TYPE_CHECKING:
    from radpl.features.networks.pytorch.model import TorchModel

#: ImageNet's mean and standard deviation of each channel, for pixels from 0 to 255.
MEAN, SCALE = 255 * np.array([0.485, 0.456, 0.406]), 255 * np.array([0.229, 0.224, 0.225])
#: The settings in a configuration for which our graph supports only one value.
FIXED_SETTINGS = {
    "model_type": "dinov2",
    "hidden_act": "gelu",
    "layer_norm_eps": dinov2_graph.NORM_EPSILON,
    "num_channels": 3,
    "patch_size": dinov2_graph.PATCH,
    "qkv_bias": True,
    "use_swiglu_ffn": False,
}
#: The int8 graph is used only if, on each test image, every set of features has at least this cosine similarity with
#: that of the float32 graph.
FAITHFUL_COSINE = 0.98


@dataclass(frozen=True)
class Dinov2(Pretrained):
    name: str
    checkpoint: Checkpoint
    width: int
    depth: int
    n_heads: int
    #: The mean and the scale that it was trained with, for pixels from 0 to 255, or None if they are ImageNet's.
    levels: tuple[Levels, Levels] | None = None

    trained_on = "142 million images from the web, without their labels"
    default_sets = NETWORK_SETS
    requirements = (*RUNTIME_REQUIREMENTS, "huggingface-hub", "safetensors")

    @classmethod
    def described_in(cls, folder: Path) -> "Dinov2 | None":
        """Return the network in a folder, or None if its ``config.json`` describes one that our graph cannot run."""
        with at(folder / CONFIG_FILE):
            if not (folder / CONFIG_FILE).is_file():
                raise RadplError(
                    "there is no such file, and it is needed because the weights beside it are damaged or are not "
                    "those of a built-in network"
                )
            with damage_named("a network's configuration"):
                config = dict(json.loads((folder / CONFIG_FILE).read_bytes()))
            is_timm = "pretrained_cfg" in config  # its configurations name no model_type
            is_bfloat16 = "bfloat16" in (config.get("dtype"), config.get("torch_dtype"))  # NumPy cannot read that
            if is_timm or is_bfloat16 or any(config.get(key, value) != value for key, value in FIXED_SETTINGS.items()):
                return None
            keys = ("hidden_size", "num_hidden_layers", "num_attention_heads")
            for key in keys:
                check_number(key, config.get(key), minimum=1, integer=True)
            width, depth, n_heads = (config[key] for key in keys)
            if width % n_heads:
                raise RadplError(f"a width of {width} cannot be shared among {n_heads} heads")
        checkpoint = Checkpoint(file_sha256(folder / WEIGHTS_FILE), folder=str(folder))
        return cls(folder.name, checkpoint, width, depth, n_heads, _own_levels(folder))

    @property
    def widths(self) -> dict[str, int]:
        return {
            "embed": self.width,
            "textures": 2 * len(TEXTURE_DEPTHS) * self.width,
            "parts": len(PART_DEPTHS) * self.width,
        }

    @property
    def digest(self) -> str:
        return digest(self.checkpoint.sha256, self.width, self.depth, self.n_heads, self.levels)

    @property
    def origin(self) -> dict[str, str]:
        return {"revision": self.checkpoint.revision or "none", "sha256": self.checkpoint.sha256}

    def own_files(self, places: list[Path]) -> dict[str, Path]:
        if self.checkpoint.folder is None:
            return {}
        weights = self.checkpoint.find(self.name, places)
        files = [weights, weights.with_name(CONFIG_FILE), weights.with_name(PREPROCESSOR_FILE)]
        return {f"{self.name}/{file.name}": file for file in files if file.is_file()}

    def extractor(
        self, places: list[Path], device: str | None = None, size: tuple[int, int] = (SIDE, SIDE)
    ) -> Extractor:
        key, shrink = digest(self.digest, size), partial(resized, size=size)
        if asks_for_torch(device):
            return torch_extractor(self, key, shrink, places, device)
        weights = self.checkpoint.find(self.name, places)

        def load() -> BatchFunction:
            return one_by_one(partial(_sets, self.opened(weights, size)))

        return Extractor(key, columns_of(self.widths), shrink, load)

    def load_on_torch(self, places: list[Path], placement: Placement) -> "TorchModel":
        """Load it with the preprocessing of the ONNX graph, so that both give nearly the same features."""
        from radpl.features.networks.pytorch.model import TorchModel, dinov2_config, normalised

        path = self.checkpoint.find(self.name, places)
        with self._weights(path) as weights:
            side = dinov2_graph.PATCH * isqrt(weights("embeddings.position_embeddings").shape[1])
            hidden_width = len(weights("encoder.layer.0.mlp.fc1.bias"))
        config = dinov2_config(self.width, self.depth, self.n_heads, hidden_width, side)
        levels = for_bytes(*self.levels) if self.levels else (MEAN, SCALE)
        return TorchModel.load(self.name, path.parent, placement, config, partial(normalised, *levels))

    def set_effects(
        self, places: list[Path], device: str | None = None, size: tuple[int, int] = (SIDE, SIDE)
    ) -> SetEffects:
        """Return the function for heat maps, which runs on ONNX Runtime whatever the device."""
        twelfths = (12, *TEXTURE_DEPTHS, *PART_DEPTHS)
        reader = self.token_reader(places, tuple(self.depth * each // 12 for each in twelfths))
        return lambda image, margins: _set_effects(reader(resized(image, size)).patches, margins)

    def opened(self, weights: Path, size: tuple[int, int]) -> Network:
        convert = partial(self._checked_graph, partial(self.graph, weights, size), size)
        return opened(self.name, digest(self.digest, size), convert)

    def tokens_digest(self, blocks: tuple[int, ...]) -> str:
        return digest(self.digest, "tokens", blocks)

    def token_reader(self, places: list[Path], blocks: tuple[int, ...]) -> "TokenReader":
        """Return a function from an image to its tokens after each of ``blocks``, which count from 1."""
        graph = partial(self.token_graph, self.checkpoint.find(self.name, places), blocks)
        convert = partial(self._checked_graph, graph, (SIDE, SIDE))
        return TokenReader(opened(self.name, self.tokens_digest(blocks), convert), blocks)

    def graph(self, path: Path, size: tuple[int, int], products: type[FloatProducts]) -> bytes:
        """Convert the weights at ``path`` to a serialised ONNX graph for images of one size."""
        with self._weights(path) as weights:
            return dinov2_graph.convert(weights, self.depth, self.n_heads, size, products)

    def token_graph(self, path: Path, blocks: tuple[int, ...], products: type[FloatProducts]) -> bytes:
        """Convert the weights at ``path`` to a serialised ONNX graph that gives the tokens after some blocks."""
        with self._weights(path) as weights:
            return dinov2_graph.convert_tokens(weights, self.depth, self.n_heads, tuple(sorted(set(blocks))), products)

    @contextmanager
    def _weights(self, path: Path) -> Iterator[Callable[[str], np.ndarray]]:
        """Open the weights, and yield a function that returns an array of them by name."""
        from safetensors import safe_open

        with at(path), damage_named(f"the {WEIGHTS_FILE} of this DINOv2"), safe_open(path, "numpy") as file:
            # The checkpoint of a fine-tuned classifier has this prefix before the names of the backbone's weights.
            names = {name.removeprefix("dinov2."): name for name in file.keys()}  # noqa: SIM118  (it is no dict)
            n_blocks = sum(name.endswith("norm1.weight") for name in names)
            if (n_blocks, file.get_tensor(names["layernorm.weight"]).size) != (self.depth, self.width):
                raise RadplError(f"it does not have the {self.depth} blocks of width {self.width} of {CONFIG_FILE}")

            def stored(name: str) -> np.ndarray:
                return file.get_tensor(names[name]).astype(np.float64)

            yield partial(_for_imagenet_levels, stored, self.levels) if self.levels else stored

    def _checked_graph(self, graph: Callable[[type[FloatProducts]], bytes], size: tuple[int, int]) -> bytes:
        """Return the int8 graph, which is three times as fast, or the float32 graph if int8 distorts the features.

        Quantisation can ruin the features without raising an error, so the two graphs are compared on test images.
        """
        exact, quick = graph(FloatProducts), graph(Int8Products)
        worst = worst_cosine(Network(exact, self.name), Network(quick, self.name), _trial_images(size))
        if worst >= FAITHFUL_COSINE:
            return quick
        message = (
            f"{self.name} runs in float32, which is slower, because int8 distorts its features "
            f"(their cosine similarity with the exact ones falls to {worst:.2f})"
        )
        warnings.warn(message, NetworkWarning, 2)
        return exact


@dataclass(frozen=True)
class Tokens:
    """One image's tokens after some blocks.

    Each token has mean 0 and variance 1. Only those after the last block have the gain and the bias of the network's
    last norm as well, and so they are the network's output.
    """

    #: Of shape (blocks, patches down, patches across, width).
    patches: np.ndarray
    #: Of shape (blocks, width).
    class_tokens: np.ndarray


@dataclass(frozen=True)
class TokenReader:
    """Runs the network on one image, whose sides are multiples of ``PATCH``. Several threads may call it at once."""

    network: Network
    blocks: tuple[int, ...]

    def __call__(self, image: np.ndarray) -> Tokens:
        tokens = np.stack(self.network.run(image, [f"block{block}" for block in self.blocks], MEAN, SCALE))
        down, across = (side // dinov2_graph.PATCH for side in image.shape[:2])
        return Tokens(tokens[:, 1:].reshape(len(tokens), down, across, -1), tokens[:, 0])


def _own_levels(folder: Path) -> tuple[Levels, Levels] | None:
    """Return the mean and the scale that a network's folder describes, unless they are ImageNet's."""
    if not (folder / PREPROCESSOR_FILE).is_file():
        return None
    levels = read_preprocessor(folder / PREPROCESSOR_FILE)
    return None if np.allclose(for_bytes(*levels), (MEAN, SCALE)) else levels


def _for_imagenet_levels(weights: Callable[[str], np.ndarray], levels: tuple[Levels, Levels], name: str) -> np.ndarray:
    """Return an array of a network that was trained with other levels, so that the network takes ImageNet's.

    Only the first layer changes. It is linear, and so it can convert from one normalisation to the other.
    """
    mean, scale = for_bytes(*levels)
    if name == f"{PROJECTION}.weight":
        return weights(name) * (SCALE / scale)[:, None, None]
    if name == f"{PROJECTION}.bias":
        return weights(name) + weights(f"{PROJECTION}.weight").sum(axis=(2, 3)) @ ((MEAN - mean) / scale)
    return weights(name)


def resized(image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Resize an image for the network.

    Floats are clipped after each of the two passes, as bytes are. Otherwise the bicubic filter's overshoot at hard
    edges would make them differ from the same image in bytes.
    """
    if image.dtype == np.uint8:
        return resize(image, size)
    across = resize(image, (len(image), size[1])).clip(0, 255)
    return resize(across, size).clip(0, 255)


def _sets(network: Network, image: np.ndarray) -> np.ndarray:
    return np.concatenate(network.run(image, NETWORK_SETS, MEAN, SCALE))


def _set_effects(layers: np.ndarray, margins: dict[str, Margin]) -> list[np.ndarray]:
    """Return the grids of the sets, given the last patch tokens, then those of `textures`, and those of `parts`.

    The class token is no mean of patches. The last patch tokens lie in its space, so they stand in for its parts.
    """
    (last,), textures, parts = np.split(layers, [1, 1 + len(TEXTURE_DEPTHS)])
    grids = []
    if "embed" in margins:
        grids.append(mean_effects(last, margins["embed"]))
    if "textures" in margins:
        grids += texture_effects(list(textures), margins["textures"])
    if "parts" in margins:
        grids += part_effects(list(parts), margins["parts"])
    return grids


def worst_cosine(first: Network, second: Network, images: list[np.ndarray]) -> float:
    """Return the lowest cosine similarity between two networks' features, over the images and the outputs."""
    cosines = []
    for image in images:
        ours, theirs = (network.run(image, list(network.outputs), MEAN, SCALE) for network in (first, second))
        for left, right in zip(ours, theirs, strict=True):
            cosines.append(cosine(left, right))
    return float(np.min(cosines))


def _trial_images(size: tuple[int, int]) -> list[np.ndarray]:
    """Return the images that int8 is tested on: a scene, a flower, and a greatly enlarged grey detail."""
    from sklearn.datasets import load_sample_images

    scene, flower = load_sample_images().images
    return [resize(image, size) for image in (scene, flower, to_grey(scene[150:190, 150:190]))]
