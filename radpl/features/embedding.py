"""Features from a pretrained network."""

import os
import warnings
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from radpl._utils.checks import check_choice
from radpl._utils.joined_names import split_joined
from radpl.errors import NormalisationWarning, RadplError, unknown_name
from radpl.features.extraction.batches import extract_all, side_by_side
from radpl.features.extraction.extractor import Extractor
from radpl.features.network_user import NetworkUser
from radpl.features.networks import dinov2, efficientnet
from radpl.features.networks.catalog import (
    DINOV2_SMALL,
    NetworkSetting,
    is_on_hub,
    named_network,
    resolve_network,
    unknown_network,
)
from radpl.features.networks.dinov2 import Dinov2
from radpl.features.networks.dinov2_graph import PATCH
from radpl.features.networks.files import find_file, network_digest, network_files
from radpl.features.networks.normalisation import (
    NEUTRAL,
    PREPROCESSOR_FILE,
    Levels,
    for_bytes,
    how_to_set,
    per_channel,
    preprocessor_file,
    read_preprocessor,
)
from radpl.features.networks.patch_effects import mean_effects
from radpl.features.networks.pooling import PooledOutput
from radpl.features.networks.pretrained import RUNTIME_REQUIREMENTS, SIDE, Pretrained
from radpl.features.networks.pytorch.devices import check_device
from radpl.features.networks.runtime import Network, network_resize
from radpl.features.regions import RegionEffects
from radpl.features.stage import ImageStage, check_size, sides
from radpl.images.scale import within_bytes
from radpl.images.sequence import Images
from radpl.solvers.margins import Margin


@dataclass(eq=False, repr=False)
class Embedding(NetworkUser, ImageStage):
    """Extract features from each image with a pretrained network. It learns nothing.

    docs/networks.md lists the networks, and docs/features.md says how to use one of your own.

    Parameters
    ----------
    model : str or path, optional
        ``"dinov2-small"`` (the default, which is downloaded once), ``"dinov2-base"``, or a folder with a DINOv2's
        files; these give their class token. ``"efficientnet-lite0"`` gives 1280 values and needs no download.
        ``"siglip2-base"``, ``"hf:owner/name"`` or the folder of another model of ``transformers`` gives its pooled
        output, after its own preprocessing. It may also be an ONNX file that takes a batch of images. A model file
        holds the network's digest, not its weights.
    size : int or (height, width), optional
        Images are resized to this, uncropped. The default is the size that the graph requires, or else 224.
    mean, scale : float or three floats, optional
        The network gets (pixels − mean) / scale, in RGB. Give both for pixels from 0 to 255, or both for
        pixels from 0 to 1, as in ImageNet's (0.485, 0.456, 0.406) and (0.229, 0.224, 0.225). The built-in networks
        have their own. For an ONNX file, the default is what the ``preprocessor_config.json`` beside it says. With no
        such file it is 0 and 255, which give pixels from 0 to 1, and there is a ``NetworkWarning``.
    output : str, optional
        The output of the graph to use. The default is the first that has one vector per image. A feature map is
        averaged over its positions. Naming one of EfficientNet's own outputs, such as ``"group3"``, also names that
        network.
    pooling : {"mean", "class"}, optional
        How to reduce an output of tokens: "mean", the default, averages them, and "class" takes the first, which is
        a transformer's class token.
    colour : bool, default=True
    device : {"cpu", "cuda", "cuda:N", "mps", "torch"}, optional
        Where the network runs. By default, a network that needs PyTorch uses a GPU if there is one, and the others run
        on the processor. A model file does not keep this setting. See docs/networks.md.

    Attributes
    ----------
    size_, output_
        The size and the output in use.
    model_path_, model_sha256_ : str or None
        The path and the digest of your own ONNX file.
    """

    model: NetworkSetting = None
    _: KW_ONLY
    size: int | tuple[int, int] | None = None
    mean: Levels | None = None
    scale: Levels | None = None
    output: str | None = None
    pooling: Literal["mean", "class"] | None = None
    colour: bool = True
    device: str | None = None

    learns = False
    _paths = ("model", "model_path_")
    #: The mean and the scale that stand in for a setting that is None. A fit replaces them with the network's own.
    default_levels_ = cast("tuple[Levels, Levels]", NEUTRAL)

    def check_settings(self) -> None:
        super().check_settings()
        if not isinstance(self.model, str | os.PathLike | None):
            raise RadplError(f"model must be a network's name, its folder, or an ONNX file, got {self.model!r}")
        check_device(self.device)
        if self.size is not None:
            check_size(self.size)
        if self.pooling is not None:
            check_choice("pooling", self.pooling, ("mean", "class"))
        if network := named_network(self._network_setting):
            self._check_output(network)
        if self.mean is not None and self.scale is not None:
            for_bytes(self.mean, self.scale)
        elif self.mean is not None:
            per_channel("mean", self.mean)
        elif self.scale is not None:
            per_channel("scale", self.scale, is_divisor=True)

    def _check_output(self, network: Pretrained) -> None:
        if self.output is not None:
            check_choice("output", self.output, network.outputs)

    def _levels(self) -> tuple[Levels, Levels]:
        """Return the mean and the scale in use: those that were given, or else the network's."""
        mean, scale = self.default_levels_
        return mean if self.mean is None else self.mean, scale if self.scale is None else self.scale

    @property
    def onnx_file(self) -> Path | None:
        """The path of the user's own ONNX file, or None if ``model`` names something else."""
        if self.model is None:
            return None
        path = Path(self.model).expanduser()
        if path.is_file():
            return path
        if len(split_joined(self.model)) > 1 and path.suffix != ".onnx":
            raise RadplError(f"the stage `embed` runs one network; give {self.model} as --network, with --auto")
        if named_network(self.model) or is_on_hub(self.model) or path.is_dir():
            return None
        if not path.suffix and len(path.parts) == 1:
            raise unknown_network(self.model, "file or folder")
        return path

    def _fit(self, images: Images) -> None:
        self._network: Network | None = None
        self.pretrained_ = None
        self.default_levels_ = NEUTRAL
        self.model_path_: str | None = None
        self.model_sha256_: str | None = None
        #: The number of tokens, if the output is a sequence of tokens.
        self.n_tokens_: int | None = None
        if path := self.onnx_file:
            self._fit_own(path)
        else:
            self._fit_pretrained(resolve_network(self._network_setting, self.device))

    def _fit_pretrained(self, network: Pretrained) -> None:
        self.pretrained_, self.output_ = network, self.output or network.outputs[0]
        self.size_ = self.map_proportions_ = sides(self.size or SIDE)
        self.default_levels_ = efficientnet.MEAN, efficientnet.SCALE
        self._check_output(network)
        if network.needs_torch:
            check_choice("output", self.output_, list(network.widths))
            if given := [name for name in ("size", "mean", "scale", "pooling") if getattr(self, name) is not None]:
                raise RadplError(f"{network.name} has its own preprocessing and pooling; leave {given[0]} out")
            return
        if not isinstance(network, Dinov2):
            if self.pooling == "class":
                raise RadplError(f"{network.name} has no class token; leave pooling out")
            return
        if any(side % PATCH for side in self.size_):
            raise RadplError(f"{network.name} takes sides that are multiples of {PATCH}, not {self.size}")
        if self.pooling == "mean":
            raise RadplError(f"{network.name} gives its class token; for the means of its patches, use output=textures")
        levels, defaults = for_bytes(*self._levels()), [[efficientnet.MEAN], [efficientnet.SCALE]]
        own = for_bytes(*network.levels) if network.levels else (dinov2.MEAN, dinov2.SCALE)
        if not (np.allclose(levels, defaults) or np.allclose(levels, own)):
            raise RadplError(f"{network.name} has its own mean and scale; leave them out")

    def _fit_own(self, path: Path) -> None:
        self.model_path_, self.model_sha256_ = str(path.absolute()), network_digest(path)
        network = self._own_network()
        self.size_ = self.map_proportions_ = sides(self.size or network.size or SIDE)
        if network.size not in (None, self.size_):
            raise RadplError(f"{network.name}: it takes images of {network.size}, not {self.size_}; leave size out")
        vectors = [name for name, axes in network.outputs.items() if axes == 2]
        self.output_ = str(self.output or [*vectors, *network.outputs][0])
        if self.output_ not in network.outputs:
            raise RadplError(f"{network.name}: {unknown_name('output', self.output_, network.outputs)}")
        if network.input_type is not np.uint8 and (self.mean is None or self.scale is None):
            self._find_levels(path)
        found = self._pooled_output().tokens_or_row(network, np.tri(*self.size_, dtype=np.uint8) * 255)
        if found.ndim == 2:
            self.n_tokens_ = len(found)
        elif self.pooling == "class":
            raise RadplError(f"{network.name}: its output '{self.output_}' is not tokens; leave pooling out")

    def _find_levels(self, path: Path) -> None:
        """Take the mean and the scale from the file that describes the network's preprocessing, or warn without it."""
        if described := preprocessor_file(path):
            try:
                self.default_levels_ = read_preprocessor(described)
            except RadplError as error:
                raise RadplError(f"{error}. {how_to_set(str(self.model))}") from error
            return
        mean, scale = self._levels()
        message = (
            f"{self.model} gets (pixels − mean) / scale with mean={mean} and scale={scale}, since the settings do not "
            f"give both and no {PREPROCESSOR_FILE} lies beside it. {how_to_set(str(self.model))}"
        )
        warnings.warn(message, NormalisationWarning, stacklevel=1)

    def _own_path(self) -> Path:
        assert self.model_path_ and self.model_sha256_
        given = os.fspath(self.model or self.model_path_)
        return find_file(given, self.model_path_, self.model_sha256_, self._model_folder)

    def _own_network(self) -> Network:
        """Return the user's own network. It is opened on first use, so that a model loads without the file."""
        if (network := getattr(self, "_network", None)) is None:
            network = self._network = Network(self._own_path(), str(self.model))
        return network

    def _opened_network(self) -> Network:
        """Return the network whose output this stage pools. Only EfficientNet and an ONNX file need this."""
        return efficientnet.EFFICIENTNET.opened((self.output_,)) if self.pretrained_ else self._own_network()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_network": None}

    @property
    def _network_setting(self) -> NetworkSetting:
        """The setting ``model``, or EfficientNet's name if ``output`` alone is given and only that network has it."""
        is_efficientnets = self.output in efficientnet.OUTPUTS and self.output not in DINOV2_SMALL.outputs
        return efficientnet.EFFICIENTNET.name if self.model is None and is_efficientnets else self.model

    @property
    def requirements(self) -> tuple[str, ...]:
        return super().requirements or RUNTIME_REQUIREMENTS

    def _own_files(self) -> dict[str, Path]:
        return super()._own_files() if self.pretrained_ else network_files(self._own_path())

    def _network_name(self) -> str:
        return super()._network_name() or Path(str(self.model)).name

    def _shown_settings(self) -> dict[str, Any]:
        settings = super()._shown_settings()
        network = getattr(self, "pretrained_", None) or named_network(self._network_setting)
        if network and not isinstance(network, efficientnet.EfficientNet):
            return {name: value for name, value in settings.items() if name not in ("mean", "scale")}
        if hasattr(self, "output_"):
            settings["mean"], settings["scale"] = self._levels()
        return dict(sorted(settings.items()))

    def notes(self) -> list[str]:
        if self.pretrained_:
            return [self.pretrained_.note]
        height, width = self.size_
        notes = [
            f"{self.model} runs at {height}×{width} for its output '{self.output_}' (SHA-256 {self.model_sha256_})"
        ]
        if self.n_tokens_ and self.pooling is None:
            notes.append(
                f"The {self.n_tokens_} tokens of that output are averaged; pooling=class takes the first alone, "
                "which in a transformer is the class token"
            )
        return notes

    @property
    def _side_needed(self) -> int:
        network = getattr(self, "pretrained_", None)
        return network.side if network and network.needs_torch else max(getattr(self, "size_", [SIDE]))

    @property
    def _channels(self) -> Literal[1] | None:
        # A grey image gets its three channels only once it is small.
        return None if self.colour else 1

    def _pooled_output(self) -> PooledOutput:
        mean, scale = (tuple(levels.tolist()) for levels in for_bytes(*self._levels()))
        return PooledOutput(self.size_, mean, scale, self.output_, self.pooling == "class", self.map_proportions_)

    @property
    def _own_size(self) -> dict[str, tuple[int, int]]:
        """The argument that sets a DINOv2's size. A network on PyTorch has its own preprocessing, and takes none."""
        return {"size": self.size_} if isinstance(self.pretrained_, Dinov2) else {}

    def _extractor(self) -> Extractor:
        if isinstance(self.pretrained_, efficientnet.EfficientNet):
            return self._pooled_output().extractor(self.pretrained_.name, self._opened_network)
        if self.pretrained_:  # ``Candidates`` uses the same extractor, so they share cached rows
            return self.pretrained_.extractor(self._search_paths, self.device, **self._own_size)
        self._own_network()  # report a missing file even if the cache has every row
        return self._pooled_output().extractor(str(self.model_sha256_), self._own_network)

    def _rows(self, images: Images) -> np.ndarray:
        names = [self.output_]
        return side_by_side(extract_all(images, [self._extractor()], names, self.n_jobs), names)

    @property
    def _has_regions(self) -> bool:
        if isinstance(self.pretrained_, efficientnet.EfficientNet):
            return self.output_ == "embedding"
        return self.pretrained_ is not None and self.pretrained_.has_patches

    def _region_effects(self) -> RegionEffects:
        if not isinstance(self.pretrained_, efficientnet.EfficientNet):
            set_effects = self.pretrained_.set_effects(self._search_paths, self.device, **self._own_size)
            return lambda image, margin: set_effects(within_bytes(image), {self.output_: margin})
        network, pooled = efficientnet.EFFICIENTNET.opened((efficientnet.HEAD,)), self._pooled_output()

        def effects(image: np.ndarray, margin: Margin) -> list[np.ndarray]:
            small = network_resize(within_bytes(image), self.size_)
            (head,) = network.run(small, [efficientnet.HEAD], pooled.mean, pooled.scale)
            return [mean_effects(np.moveaxis(head, 0, 2), margin)]

        return effects
