"""A ``transformers`` model on its device, which turns images into sets of features, and texts into embeddings."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from transformers import AutoImageProcessor, AutoModel, AutoTokenizer, Dinov2Config
from transformers.utils import logging

from radpl.errors import RadplError
from radpl.features.networks.patch_effects import middle_shares
from radpl.features.networks.pretrained import PART_DEPTHS, TEXTURE_DEPTHS
from radpl.features.networks.pytorch.devices import Placement

#: The tensors that a model takes, by the names of its arguments. Each has a batch axis.
Inputs = dict[str, torch.Tensor]
#: A function from an image to the model's inputs for it.
Preprocessing = Callable[[np.ndarray], Inputs]
OWN_FILES_ONLY: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
NORM_EPSILON = 1e-6
TEXT_BATCH = 64


@dataclass(eq=False)
class TorchModel:
    """Several threads may use it at once. Each prepares its own images, and they take turns on the device."""

    name: str
    folder: Path
    module: Any
    #: Whether the checkpoint has weights for the layer that pools. ``transformers`` makes up any that are missing.
    has_pooler: bool
    preprocess: Preprocessing
    #: Held while the module runs.
    turn: threading.Lock = field(default_factory=threading.Lock)
    #: The embedding of each text so far. Every split of an experiment asks for the same ones.
    _text_rows: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def load(
        cls, name: str, folder: Path, placement: Placement, config: Any = None, preprocess: Preprocessing | None = None
    ) -> "TorchModel":
        """Load the model in a folder. ``config`` and ``preprocess``, if given, take the place of the folder's own."""
        with _failure_named(f"transformers cannot load the network {name}"), _quietly():
            module, report = AutoModel.from_pretrained(
                folder,
                config=config,
                dtype=getattr(torch, placement.precision),
                use_safetensors=True,
                output_loading_info=True,
                # A configuration could otherwise name code on the hub for these two.
                attn_implementation=None,
                experts_implementation=None,
                **OWN_FILES_ONLY,
            )
            preprocess = preprocess or _own_preprocessing(folder)
            module = module.eval().requires_grad_(False).to(placement.device)
        # Only pretraining uses a mask token, and only training counts batches.
        missing = [key for key in report["missing_keys"] if not key.endswith(("mask_token", "num_batches_tracked"))]
        if needed := sorted(key for key in missing if not key.startswith("pooler.")):
            raise RadplError(f"the network {name} lacks {len(needed)} of its arrays of weights, such as {needed[0]}")
        return cls(name, folder, module, not missing, preprocess)

    @property
    def reads_text(self) -> bool:
        return hasattr(self.module, "get_text_features") and (self.folder / "tokenizer_config.json").is_file()

    def sets(self, images: list[np.ndarray]) -> list[dict[str, np.ndarray]]:
        """Return each image's sets of features by name. Images whose inputs have the same shapes share a batch."""
        found: dict[int, dict[str, np.ndarray]] = {}
        with _failure_named(f"the network {self.name} fails on these images"):
            inputs = [self.preprocess(image) for image in images]
            for rows in _of_equal_shapes(inputs):
                batch = {name: torch.cat([inputs[row][name] for row in rows]) for name in inputs[rows[0]]}
                matrices = self._sets_of_batch(batch)
                for index, row in enumerate(rows):
                    found[row] = {name: matrix[index] for name, matrix in matrices.items()}
        return [found[row] for row in range(len(images))]

    def _sets_of_batch(self, batch: Inputs) -> dict[str, np.ndarray]:
        with self.turn, torch.inference_mode():
            pooled, layers = self.forward(batch)
            sets = {"embed": pooled}
            if layers and batch["pixel_values"].ndim == 4:
                sets |= _patch_sets(layers, *batch["pixel_values"].shape[2:])
            return {name: self._finite(values) for name, values in sets.items()}

    def forward(self, batch: Inputs) -> tuple[torch.Tensor, tuple[torch.Tensor, ...]]:
        """Return the pooled output, and the states before the first block and after each, if the model gives them."""
        run = getattr(self.module, "get_image_features", self.module)
        outputs = run(**self._on_device(batch), output_hidden_states=True, return_dict=True)
        return self._pooled(outputs), outputs.get("hidden_states") or ()

    def _pooled(self, outputs: Any) -> torch.Tensor:
        """Return the model's pooled output. Without one, return its class token, or else the mean of its last layer."""
        if self.has_pooler and outputs.get("pooler_output") is not None:
            return outputs.pooler_output.flatten(1)
        last = outputs.last_hidden_state
        if last.ndim == 4:
            return _channels_last(last).float().mean((1, 2))
        has_class_token = isqrt(last.shape[1]) ** 2 != last.shape[1]
        return last[:, 0] if has_class_token else last.float().mean(1)

    def text_features(self, texts: list[str]) -> np.ndarray:
        """Return a row for each text, in the space of the set ``embed``."""
        with _failure_named(f"the network {self.name} fails on these texts"), self.turn, torch.inference_mode():
            new = [text for text in dict.fromkeys(texts) if text not in self._text_rows]
            for start in range(0, len(new), TEXT_BATCH):
                batch = new[start : start + TEXT_BATCH]
                self._text_rows.update(zip(batch, self._embedded(batch), strict=True))
            return np.stack([self._text_rows[text] for text in texts])

    def _embedded(self, texts: list[str]) -> np.ndarray:
        # SigLIP was trained on texts that are padded to their full length, and is much less accurate on others.
        length = self.module.config.text_config.max_position_embeddings
        tokens = self._tokenizer(texts, padding="max_length", max_length=length, truncation=True, return_tensors="pt")
        return self._finite(self.module.get_text_features(**self._on_device(tokens), return_dict=True).pooler_output)

    @cached_property
    def _tokenizer(self) -> Any:
        with _quietly():
            return AutoTokenizer.from_pretrained(self.folder, **OWN_FILES_ONLY)

    def _on_device(self, inputs: Inputs) -> Inputs:
        device, dtype = self.module.device, self.module.dtype
        return {name: each.to(device, dtype if each.is_floating_point() else None) for name, each in inputs.items()}

    def _finite(self, values: torch.Tensor) -> np.ndarray:
        array = values.float().cpu().numpy()
        if not np.isfinite(array).all():
            raise RadplError(
                f"the network {self.name} gives NaN or infinite values in {self.module.dtype}; if half precision is "
                "the cause, set RADPL_PRECISION=float32"
            )
        return array


def dinov2_config(width: int, depth: int, n_heads: int, hidden_width: int, side: int) -> Any:
    """Return the configuration of a DINOv2 whose position embeddings are for images with this side."""
    ratio = hidden_width // width
    return Dinov2Config(
        hidden_size=width, num_hidden_layers=depth, num_attention_heads=n_heads, mlp_ratio=ratio, image_size=side
    )


def normalised(mean: np.ndarray, scale: np.ndarray, image: np.ndarray) -> Inputs:
    """Return (pixels − mean) / scale as the inputs of a model, for an image that has the right size already."""
    pixels = (np.atleast_3d(image) - mean.astype(np.float32)) / scale.astype(np.float32)
    return {"pixel_values": torch.from_numpy(pixels).permute(2, 0, 1)[None]}


def _own_preprocessing(folder: Path) -> Preprocessing:
    # Pillow gives the same pixels on every machine, whether or not torchvision is installed.
    processor = AutoImageProcessor.from_pretrained(folder, backend="pil", **OWN_FILES_ONLY)

    def preprocess(image: np.ndarray) -> Inputs:
        inputs = processor(images=Image.fromarray(image), return_tensors="pt")
        return {name: values for name, values in inputs.items() if torch.is_tensor(values)}

    return preprocess


def _of_equal_shapes(inputs: list[Inputs]) -> list[list[int]]:
    groups = defaultdict(list)
    for row, tensors in enumerate(inputs):
        groups[tuple(each.shape for each in tensors.values())].append(row)
    return list(groups.values())


def _patch_sets(layers: tuple[torch.Tensor, ...], height: int, width: int) -> dict[str, torch.Tensor]:
    """Return `textures` and `parts`, given the layers and the size of the input."""
    grids = {
        each: normalised_patches(layer_at(layers, each), height, width) for each in {*TEXTURE_DEPTHS, *PART_DEPTHS}
    }
    textures, parts = [], []
    for grid in map(grids.__getitem__, TEXTURE_DEPTHS):
        mean = grid.mean((1, 2))
        textures += [mean, (grid - mean[:, None, None]).square().mean((1, 2)).sqrt()]
    for grid in map(grids.__getitem__, PART_DEPTHS):
        shares = torch.from_numpy(middle_shares(grid.shape[1:3]).astype(np.float32)).to(grid.device)
        parts.append(shares.flatten() @ grid.flatten(1, 2))
    return {"textures": torch.cat(textures, 1), "parts": torch.cat(parts, 1)}


def layer_at(layers: tuple[torch.Tensor, ...], twelfths: int) -> torch.Tensor:
    return layers[(len(layers) - 1) * twelfths // 12]


def normalised_patches(layer: torch.Tensor, height: int, width: int) -> torch.Tensor:
    """Return a layer ``as_grid``, with mean 0 and variance 1 in each patch."""
    grid = as_grid(layer, height, width).float()
    return torch.nn.functional.layer_norm(grid, grid.shape[3:], eps=NORM_EPSILON)


def as_grid(layer: torch.Tensor, height: int, width: int) -> torch.Tensor:
    """Return a layer's patches in the shape (images, down, across, channels), given the size of the input.

    Among tokens, the patches are the largest grid of the input's proportions. Class tokens and registers precede them.
    """
    if layer.ndim == 4:
        return _channels_last(layer)
    across = isqrt(layer.shape[1] * width // height)
    down = across * height // width
    return layer[:, -down * across :].unflatten(1, (down, across))


def _channels_last(maps: torch.Tensor) -> torch.Tensor:
    is_so_already = maps.shape[1] == maps.shape[2] != maps.shape[3]
    return maps if is_so_already else maps.permute(0, 2, 3, 1)


@contextmanager
def _failure_named(what: str) -> Iterator[None]:
    try:
        yield
    except RadplError:
        raise
    except Exception as error:  # the errors of PyTorch and of transformers share no narrower base
        cause = " ".join(str(error).split())[:300]
        raise RadplError(f"{what} ({type(error).__name__}: {cause})") from error


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide the progress bars and the loading report of ``transformers``. What matters in that report is checked."""
    verbosity, has_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if has_bars:
            logging.enable_progress_bar()
