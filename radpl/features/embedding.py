"""Features from a pretrained network."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from radpl._utils.checks import check_choice, check_number
from radpl.errors import RadplError, unknown_name
from radpl.features.networks.efficientnet import EFFICIENTNET
from radpl.features.networks.files import find_network, network_digest
from radpl.features.networks.runtime import Network, network_resize
from radpl.features.stage import ImageStage, check_size, sides
from radpl.images.scale import within_bytes
from radpl.images.sequence import Images

#: One number for all channels, or one each for red, green and blue.
Levels = float | tuple[float, float, float]


@dataclass(eq=False, repr=False)
class Embedding(ImageStage):
    """What a pretrained network makes of each image. It learns nothing, and runs offline on ONNX Runtime.

    Parameters
    ----------
    model : str or path, optional
        An ONNX file that takes one batch of images. By default EfficientNet-Lite0, trained on ImageNet, which
        gives 1280 values. A model file holds the digest of this file, and not the file.
    size : int or (height, width), optional
        Images are resized to this, uncropped. By default the size that the graph fixes, or else 224.
    mean, scale : float or three floats, default=127, 128
        The network gets (pixels − mean) / scale, in RGB. Give both for pixels from 0 to 255, or both for
        pixels from 0 to 1, as in ImageNet's (0.485, 0.456, 0.406) and (0.229, 0.224, 0.225).
    output : str, optional
        The graph's output to use; by default its first with one vector an image. Tokens and maps are averaged.
    colour : bool, default=True

    Attributes
    ----------
    size_, output_
        Those in use.
    model_path_, model_sha256_ : str or None
        Where a user's own network was, and its digest.
    """

    model: str | os.PathLike[str] | None = None
    _: KW_ONLY
    size: int | tuple[int, int] | None = None
    mean: Levels = EFFICIENTNET.mean
    scale: Levels = EFFICIENTNET.scale
    output: str | None = None
    colour: bool = True

    learns = False
    requirements = EFFICIENTNET.requirements
    _chunk_images = 8

    def check_settings(self) -> None:
        super().check_settings()
        if not isinstance(self.model, str | os.PathLike | None):
            raise RadplError(f"model must be the path of an ONNX file, got {self.model!r}")
        if self.size is not None:
            check_size(self.size)
        if self.model is None and self.output is not None:
            check_choice("output", self.output, EFFICIENTNET.outputs)
        self._levels()

    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the scale of each channel, for pixels from 0 to 255."""
        for name in ("mean", "scale"):
            value = getattr(self, name)
            values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
            if len(values) not in (1, 3):
                raise RadplError(f"{name} must be one number, or one each for red, green and blue, got {value!r}")
            for number in values:
                check_number(name, number, strict=name == "scale")
        mean, scale = (np.broadcast_to(np.array(value, np.float32), 3) for value in (self.mean, self.scale))
        is_mean_small, is_scale_small = 0 < mean.max() < 1, scale.max() < 1
        if is_mean_small and scale.max() <= 1:
            return 255 * mean, 255 * scale
        if is_mean_small or is_scale_small:
            raise RadplError(
                f"mean={self.mean} and scale={self.scale} do not belong together: the network gets "
                "(pixels − mean) / scale, so give both for pixels from 0 to 255, or both for pixels from 0 to 1"
            )
        return mean, scale

    def _fit(self, images: Images) -> None:
        self._network: Network | None = None
        self.model_path_ = self.model_sha256_ = None
        if self.model is not None:
            path = Path(self.model).expanduser()
            self.model_path_, self.model_sha256_ = str(path.absolute()), network_digest(path)
        network = self._opened()
        self.size_ = sides(self.size) if self.size else network.size or sides(EFFICIENTNET.side)
        if network.size not in (None, self.size_):
            raise RadplError(f"{network.name}: it takes images of {network.size}, not {self.size_}; leave size out")
        vectors = [name for name, axes in network.outputs.items() if axes == 2]
        self.output_ = str(self.output or [*vectors, *network.outputs][0])
        if self.output_ not in network.outputs:
            raise RadplError(f"{network.name}: {unknown_name('output', self.output_, network.outputs)}")

    def _opened(self) -> Network:
        """Opened on first use, so that a model whose network has moved can be loaded and told where it is."""
        if self.model_path_ is None or self.model_sha256_ is None:
            return EFFICIENTNET.opened((self.output or EFFICIENTNET.outputs[0],))
        if (network := getattr(self, "_network", None)) is None:
            path = find_network(os.fspath(self.model or self.model_path_), self.model_path_, self.model_sha256_)
            network = self._network = Network(path, str(self.model))
        return network

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_network": None}

    def notes(self) -> list[str]:
        if self.model is None:
            return [EFFICIENTNET.note]
        height, width = self.size_
        return [f"{self.model} runs at {height}×{width} for its output '{self.output_}' (SHA-256 {self.model_sha256_})"]

    @property
    def _side_needed(self) -> int:
        return max(getattr(self, "size_", [EFFICIENTNET.side]))

    @property
    def _channels(self) -> Literal[1] | None:
        # A grey image gets its three channels only once it is small.
        return None if self.colour else 1

    def _prepare(self) -> None:
        self._opened()

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        network = self._opened()
        resized = [network_resize(within_bytes(image), self.size_) for image in images]
        (values,) = network.run(resized, [self.output_], *self._levels())
        values = _pooled(values.astype(np.float32))
        if not np.isfinite(values).all():
            raise RadplError(f"{network.name} gives NaN or infinite values; check its mean and scale")
        return values


def _pooled(values: np.ndarray) -> np.ndarray:
    """One vector an image: the mean over tokens, or over a map's positions with its channels first or last."""
    values = values.reshape(len(values), *(size for size in values.shape[1:] if size > 1))
    if values.ndim == 3:
        return values.mean(axis=1)
    if values.ndim == 4:
        is_channels_last = values.shape[1] == values.shape[2] != values.shape[3]
        return values.mean(axis=(1, 2) if is_channels_last else (2, 3))
    return values.reshape(len(values), -1)
