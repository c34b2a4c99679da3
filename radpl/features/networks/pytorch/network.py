"""Any vision model that ``transformers`` loads, as a pretrained network."""

from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from radpl._utils.gram import cosine
from radpl._utils.values import Value
from radpl.errors import RadplError, at
from radpl.features.extraction.extractor import Extractor
from radpl.features.networks.patch_effects import SetEffects
from radpl.features.networks.pretrained import RUNTIME_REQUIREMENTS, SIDE, Pretrained, led_by_embed
from radpl.features.networks.pytorch.devices import Placement
from radpl.features.networks.pytorch.running import loaded, torch_extractor
from radpl.features.networks.pytorch.snapshot import Snapshot, check_plain_weights
from radpl.images.pixels import resize, to_colour

if TYPE_CHECKING:
    from radpl.features.networks.pytorch.model import TorchModel

#: A JPEG is decoded at no less than this many times the side of the network's input. Any image that is still twice as
#: large as that is shrunk, which bounds the memory of a batch. Smaller images reach the preprocessing as they are.
OVERSAMPLING = 2
#: A thinner image is widened to these proportions. A processor that resizes by the shorter side would make it huge.
MAX_ELONGATION = 32
#: Two runs on one image must give features with at least this cosine similarity.
REPEATABLE_COSINE = 0.999


@dataclass(frozen=True)
class Outputs(Value):
    """What a model takes and gives."""

    #: The number of values in each set of features. A model with no patches has only ``embed``.
    widths: dict[str, int]
    #: The longer side of its input, for a square image.
    side: int
    reads_text: bool
    #: The packages that it needs beside PyTorch and ``transformers``.
    packages: tuple[str, ...] = ()


@dataclass(frozen=True)
class TransformersNetwork(Pretrained):
    name: str
    snapshot: Snapshot
    #: None until the model has been run once, which ``prepared`` does.
    known: Outputs | None = None

    needs_torch = True

    def prepared(self, device: str | None) -> Self:
        if self.known:
            return self
        model = loaded(self, [], device)
        image = np.random.RandomState(0).randint(0, 256, (SIDE, SIDE, 3), np.uint8)
        (first,), (second,) = model.sets([image]), model.sets([image])
        # A masked autoencoder, for one, hides and shuffles patches at random.
        if any(cosine(first[name], second[name]) < REPEATABLE_COSINE for name in first):
            raise RadplError(f"the network {self.name} gives different features each time that it sees an image")
        pixels = model.preprocess(image)["pixel_values"]
        side = max(pixels.shape[2:]) if pixels.ndim == 4 else SIDE
        widths = {name: len(row) for name, row in first.items()}
        return replace(self, known=Outputs(widths, side, model.reads_text, model.further_packages))

    @property
    def _outputs(self) -> Outputs:
        assert self.known, "resolve_network prepares a network"
        return self.known

    @property
    def widths(self) -> dict[str, int]:
        return self._outputs.widths

    @property
    def requirements(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*RUNTIME_REQUIREMENTS, "huggingface-hub", "torch", "transformers", *self._outputs.packages)

    @property
    def default_mixture(self) -> dict[str, float]:
        return led_by_embed(self.widths)

    @property
    def side(self) -> int:
        return max(OVERSAMPLING * self.known.side, SIDE) if self.known else SIDE

    @property
    def text_block(self) -> str | None:
        return "embed" if self._outputs.reads_text else None

    @property
    def note(self) -> str:
        revision = f", at the revision {self.snapshot.revision[:7]}" if self.snapshot.revision else ""
        return f"The network {self.name} runs on PyTorch{revision}"

    @property
    def digest(self) -> str:
        return self.snapshot.digest

    @property
    def origin(self) -> dict[str, str]:
        return {"revision": self.snapshot.revision or "none", "sha256": self.snapshot.weights_sha256}

    def own_files(self, places: list[Path]) -> dict[str, Path]:
        if self.snapshot.folder is None:
            return {}
        folder = self.snapshot.find(self.name, places)
        return {f"{self.name}/{file}": folder / file for file in self.snapshot.files}

    def load_on_torch(self, places: list[Path], placement: Placement) -> "TorchModel":
        folder = self.snapshot.find(self.name, places)
        with at(f"the network {self.name}"):
            check_plain_weights(folder)
        from radpl.features.networks.pytorch.model import TorchModel

        return TorchModel.load(self.name, folder, placement)

    def extractor(self, places: list[Path], device: str | None = None) -> Extractor:
        return torch_extractor(self, self.digest, self._shrunk, places, device)

    def set_effects(self, places: list[Path], device: str | None = None) -> SetEffects:
        model = loaded(self, places, device)
        from radpl.features.networks.pytorch.effects import set_effects

        return lambda image, margins: set_effects(model, self._shrunk(image), margins)

    def text_features(self, texts: list[str], places: list[Path], device: str | None) -> np.ndarray:
        return loaded(self, places, device).text_features(texts)

    def _shrunk(self, image: np.ndarray) -> np.ndarray:
        """Return an image as bytes in RGB, within ``MAX_ELONGATION``, whose shorter side is at most twice ``side``."""
        narrowest = ceil(max(image.shape[:2]) / MAX_ELONGATION)
        height, width = (max(length, narrowest) for length in image.shape[:2])
        factor = min(1, 2 * self.side / min(height, width))
        if (size := (round(factor * height), round(factor * width))) != image.shape[:2]:
            image = resize(image, size)
        return to_colour(image if image.dtype == np.uint8 else np.rint(image).clip(0, 255).astype(np.uint8))
