"""The interface of the pretrained networks."""

from collections.abc import Collection
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from radpl._utils.values import Value
from radpl.errors import RadplError
from radpl.features.extraction.extractor import Extractor
from radpl.features.networks.patch_effects import SetEffects

#: The sets of features that one pass through a network gives.
NETWORK_SETS = ("embed", "textures", "parts")
#: The depths, in twelfths of a network's blocks, at which its patches are read for `textures` and for `parts`.
TEXTURE_DEPTHS, PART_DEPTHS = (3, 6, 9), (6, 9, 11)
#: The built-in networks take square images with this side, and no set without a network uses a larger image.
SIDE = 224
RUNTIME_REQUIREMENTS = ("onnx", "onnxruntime")


class Pretrained(Value):
    """Base class of the networks. Each way to run one is a subclass, and a model file stores one instance.

    A block is one set of features from one network. With a single network, it has the name of its set.
    """

    name: str
    trained_on: ClassVar[str]
    #: The outputs that ``Embedding`` can give. The first is its default.
    outputs: ClassVar[tuple[str, ...]] = NETWORK_SETS
    #: The sets that the choice of features starts from.
    default_sets: ClassVar[tuple[str, ...]]
    #: The packages that are needed to run it.
    requirements: ClassVar[tuple[str, ...]]
    needs_torch: ClassVar[bool] = False

    def prepared(self, device: str | None) -> Self:
        """Return the network with its ``widths`` known, which may take a run on the device."""
        return self

    @property
    def members(self) -> tuple["Pretrained", ...]:
        """The single networks that it consists of."""
        return (self,)

    @property
    def title(self) -> str:
        return self.name

    @property
    def note(self) -> str:
        return f"The network behind the features, {self.title}, was trained on {self.trained_on}"

    @property
    def digest(self) -> str:
        """A hash that is equal for networks that give the same features, wherever their weights are kept."""
        raise NotImplementedError

    @property
    def origin(self) -> dict[str, str]:
        """Its ``revision`` on the hub and the ``sha256`` of its weights."""
        raise NotImplementedError

    @property
    def side(self) -> int:
        """The shorter side to which an image may be reduced while it is decoded."""
        return SIDE

    @property
    def widths(self) -> dict[str, int]:
        """The number of values in each of its blocks."""
        raise NotImplementedError

    def blocks_of_set(self, name: str) -> list[str]:
        """Return the names of its blocks of one of the ``NETWORK_SETS``."""
        return [name] if name in self.widths else []

    @property
    def default_mixture(self) -> dict[str, float]:
        """The weight of each block that the choice of features starts from."""
        return dict.fromkeys(self.default_sets, 1 / len(self.default_sets))

    def members_for(self, blocks: Collection[str]) -> list["Pretrained"]:
        """Return the single networks that have to run for these blocks."""
        return [self] if any(name in blocks for name in NETWORK_SETS) else []

    def extractor(self, places: list[Path], device: str | None = None) -> Extractor:
        """Return the extractor of all its blocks. ``places`` are the folders to search first for the weights."""
        raise NotImplementedError

    def extractors(self, blocks: Collection[str], places: list[Path], device: str | None) -> list[Extractor]:
        """Return the extractors that these blocks need."""
        return [member.extractor(places, device=device) for member in self.members_for(blocks)]

    @property
    def has_patches(self) -> bool:
        """Whether it has the ``set_effects`` that heat maps need."""
        return "parts" in self.widths

    def set_effects(self, places: list[Path], device: str | None = None) -> SetEffects:
        """Return the function that shares out a margin, in terms of the ``NETWORK_SETS``, among an image's patches."""
        raise NotImplementedError

    def block_effects(self, blocks: Collection[str], places: list[Path], device: str | None) -> SetEffects:
        """Return the same function for a margin in terms of these blocks."""
        return self.set_effects(places, device)

    @property
    def text_block(self) -> str | None:
        """The block that ``text_features`` can be compared with, or None if it reads no text."""
        return None

    def text_features(self, texts: list[str], places: list[Path], device: str | None) -> np.ndarray:
        """Return a row for each text."""
        raise RadplError(f"the network {self.name} reads no text")

    def own_files(self, places: list[Path]) -> dict[str, Path]:
        """Return the user's own files that it is read from, by the names that they must have beside a model file."""
        return {}

    def gives_the_same_as(self, other: "Pretrained") -> bool:
        return self.digest == other.digest


def led_by_embed(sets: Collection[str]) -> dict[str, float]:
    """Return weights that add up to 1, of which ``embed`` has as much as the other two sets together."""
    weights = {name: 2 if name == "embed" else 1 for name in sets}
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}
