"""A ``transformers`` model on its device, which turns images into sets of features, and texts into embeddings."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from inspect import signature
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np
import torch
from PIL import Image
from transformers import AutoImageProcessor, AutoModel, AutoTokenizer, Dinov2Config
from transformers.utils import logging

from radpl.errors import RadplError
from radpl.features.networks.pytorch.devices import Placement
from radpl.features.networks.pytorch.patches import Size, class_token_or_mean, patch_sets

#: The tensors that a model takes, by the names of its arguments. Each has a batch axis.
Inputs = dict[str, torch.Tensor]
#: A function from an image to the model's inputs for it.
Preprocessing = Callable[[np.ndarray], Inputs]
OWN_FILES_ONLY: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
TEXT_BATCH = 64
#: The attribute in which a model of images and texts holds its encoder of images.
IMAGE_ENCODER = "vision_model"


@dataclass(eq=False)
class TorchModel:
    """A loaded model and its preprocessing. Threads prepare their own images, and take turns on the device."""

    name: str
    folder: Path
    module: Any
    #: Whether the checkpoint has weights for the layer that pools. ``transformers`` makes up any that are missing.
    has_pooler: bool
    preprocess: Preprocessing
    #: Held while the module runs.
    lock: threading.Lock = field(default_factory=threading.Lock)
    #: The embedding of each text so far. Every split of an experiment asks for the same ones.
    _text_rows: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def load(
        cls, name: str, folder: Path, placement: Placement, config: Any = None, preprocess: Preprocessing | None = None
    ) -> "TorchModel":
        """Load the model in a folder. ``config`` and ``preprocess``, if given, take the place of the folder's own."""
        with failure_named(f"transformers cannot load the network {name}"), _quietly():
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
            module, missing = _usable_part(module, report["missing_keys"])
            if "pixel_values" not in signature(_image_function(module)).parameters:
                raise RadplError(f"the network {name} is a {type(module).__name__}, which takes no images")
            if needed := [key for key in missing if not key.startswith("pooler.")]:
                raise RadplError(
                    f"the network {name} lacks {len(needed)} of its arrays of weights, such as {needed[0]}"
                )
            preprocess = preprocess or _OwnPreprocessing.load(folder, module.config)
            module = module.eval().requires_grad_(False).to(placement.device)
            _put_channels_last(module)
        return cls(name, folder, module, not missing, preprocess)

    @property
    def reads_text(self) -> bool:
        return hasattr(self.module, "get_text_features") and (self.folder / "tokenizer_config.json").is_file()

    @property
    def further_packages(self) -> tuple[str, ...]:
        """The packages that it needs beside PyTorch and ``transformers``."""
        if hasattr(self.module, "timm_model"):
            return "timm", "torchvision"
        processor = getattr(self.preprocess, "processor", None)
        return ("torchvision",) if getattr(processor, "backend", None) == "torchvision" else ()

    def sets(self, images: list[np.ndarray]) -> list[dict[str, np.ndarray]]:
        """Return each image's sets of features by name. Images whose inputs have the same shapes share a batch."""
        found: dict[int, dict[str, np.ndarray]] = {}
        with failure_named(f"the network {self.name} fails on these images"):
            inputs = [self.preprocess(image) for image in images]
            for rows in _of_equal_shapes(inputs):
                found.update(zip(rows, self._sets_within_memory([inputs[row] for row in rows]), strict=True))
        return [found[row] for row in range(len(images))]

    def _sets_within_memory(self, inputs: list[Inputs]) -> list[dict[str, np.ndarray]]:
        """Run the inputs as one batch, or in two halves if the device has too little memory for that."""
        try:
            return self._sets_of_batch(inputs)
        except RuntimeError as error:  # CUDA and MPS raise different classes, with these words in common
            if len(inputs) == 1 or "out of memory" not in str(error):
                raise
        # The failed batch's tensors are freed only once the handler has ended.
        half = len(inputs) // 2
        return self._sets_within_memory(inputs[:half]) + self._sets_within_memory(inputs[half:])

    def _sets_of_batch(self, inputs: list[Inputs]) -> list[dict[str, np.ndarray]]:
        batch = {name: torch.cat([each[name] for each in inputs]) for name in inputs[0]}
        # Some models keep tensors for later runs. Under inference_mode, those could not enter a heat map's gradient.
        with self.lock, torch.no_grad():
            matrices = self._matrices(batch)
        return [{name: matrix[row] for name, matrix in matrices.items()} for row in range(len(inputs))]

    def _matrices(self, batch: Inputs) -> dict[str, np.ndarray]:
        pooled, layers = self.forward(batch)
        sets = {"embed": pooled}
        if layers and batch["pixel_values"].ndim == 4:
            sets |= patch_sets(layers, input_size(batch))
        return {name: self._finite(values) for name, values in sets.items()}

    def forward(self, batch: Inputs) -> tuple[torch.Tensor, tuple[torch.Tensor, ...]]:
        """Return the pooled output, and the states before the first block and after each, if the model gives them."""
        run = _image_function(self.module)
        outputs = run(**self._on_device(batch), output_hidden_states=_gives_layers(self.module), return_dict=True)
        layers = outputs.get("hidden_states") or ()
        if self.has_pooler and outputs.get("pooler_output") is not None:
            return outputs.pooler_output.flatten(1), layers
        return class_token_or_mean(outputs.last_hidden_state, input_size(batch)), layers

    def text_features(self, texts: list[str]) -> np.ndarray:
        """Return a row for each text, in the space of the set ``embed``."""
        failure = f"the network {self.name} cannot read the classes' names; `descriptions=false` does without them"
        with failure_named(failure), self.lock, torch.no_grad():
            new = [text for text in dict.fromkeys(texts) if text not in self._text_rows]
            for start in range(0, len(new), TEXT_BATCH):
                batch = new[start : start + TEXT_BATCH]
                self._text_rows.update(zip(batch, self._embedded(batch), strict=True))
            return np.stack([self._text_rows[text] for text in texts])

    def _embedded(self, texts: list[str]) -> np.ndarray:
        # SigLIP was trained on texts that are padded to their full length, and is much less accurate on others.
        length = min(self.module.config.text_config.max_position_embeddings, self._tokenizer.model_max_length)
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


def input_size(inputs: Inputs) -> Size:
    height, width = inputs["pixel_values"].shape[-2:]
    return height, width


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


def _usable_part(module: Any, missing_keys: set[str]) -> tuple[Any, list[str]]:
    """Return the module that is to be run, and the names of the weights that its checkpoint lacks.

    A classifier that was fine-tuned from a model of images and texts has kept only that model's encoder of images.
    """
    # Only pretraining uses a mask token, and only training counts batches.
    missing = sorted(key for key in missing_keys if not key.endswith(("mask_token", "num_batches_tracked")))
    if missing and hasattr(module, IMAGE_ENCODER) and not any(key.startswith(IMAGE_ENCODER) for key in missing):
        return getattr(module, IMAGE_ENCODER), []
    return module, missing


def _put_channels_last(module: Any) -> None:
    """Lay out the weights of the convolutions so that they run faster. Their results keep their shapes."""
    for layer in module.modules():
        if isinstance(layer, torch.nn.Conv2d):
            layer.weight.data = layer.weight.data.contiguous(memory_format=torch.channels_last)


def _image_function(module: Any) -> Callable[..., Any]:
    return getattr(module, "get_image_features", module.forward)


def _gives_layers(module: Any) -> bool:
    """Return whether a module may be asked for its hidden states. Some models of timm raise an error then."""
    return not hasattr(module, "timm_model") or hasattr(module.timm_model, "forward_intermediates")


@dataclass(frozen=True)
class _OwnPreprocessing:
    processor: Any
    #: Pillow's name for the channels that the model takes.
    mode: str

    @classmethod
    def load(cls, folder: Path, config: Any) -> "_OwnPreprocessing":
        # Pillow gives the same pixels on every machine, whether or not torchvision is installed.
        processor = AutoImageProcessor.from_pretrained(folder, backend="pil", **OWN_FILES_ONLY)
        processor.do_convert_rgb = False
        takes_grey = getattr(getattr(config, "vision_config", config), "num_channels", 3) == 1
        return cls(processor, "L" if takes_grey else "RGB")

    def __call__(self, image: np.ndarray) -> Inputs:
        inputs = self.processor(images=Image.fromarray(image).convert(self.mode), return_tensors="pt")
        return {name: values for name, values in inputs.items() if torch.is_tensor(values)}


def _of_equal_shapes(inputs: list[Inputs]) -> list[list[int]]:
    groups = defaultdict(list)
    for row, tensors in enumerate(inputs):
        groups[tuple(each.shape for each in tensors.values())].append(row)
    return list(groups.values())


@contextmanager
def failure_named(what: str) -> Iterator[None]:
    try:
        yield
    except RadplError:
        raise
    except Exception as error:  # the errors of PyTorch and of transformers share no narrower base
        cause = shorten(str(error), 400, placeholder=" …")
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
