"""The interface of the pretrained networks that are known by name."""

from pathlib import Path
from typing import ClassVar

from radpl._utils.values import Value
from radpl.features.extraction.extractor import Extractor
from radpl.features.networks.patch_effects import SetEffects

#: The sets of features that one pass through a network gives.
NETWORK_SETS = ("embed", "textures", "parts")
#: The networks take square images with this side, and no other extractor uses a larger image.
SIDE = 224
RUNTIME_REQUIREMENTS = ("onnx", "onnxruntime")


class Pretrained(Value):
    """Base class of the networks. Each architecture is a subclass, and a model file stores one instance."""

    name: str
    trained_on: ClassVar[str]
    #: The outputs that ``Embedding`` can give. The first is its default.
    outputs: ClassVar[tuple[str, ...]]
    #: The mixture that the choice of features starts from.
    default_sets: ClassVar[tuple[str, ...]]
    #: The packages that are needed to run it.
    requirements: ClassVar[tuple[str, ...]]

    @property
    def title(self) -> str:
        return self.name

    @property
    def note(self) -> str:
        return f"The network behind the features, {self.title}, was trained on {self.trained_on}"

    @property
    def widths(self) -> dict[str, int]:
        """The number of values in each of the ``NETWORK_SETS``."""
        raise NotImplementedError

    def extractor(self, places: list[Path]) -> Extractor:
        """Return the extractor of the ``NETWORK_SETS``. ``places`` are the folders to search first for the weights."""
        raise NotImplementedError

    def set_effects(self, places: list[Path]) -> SetEffects:
        """Return the function that shares out a margin, in terms of the ``NETWORK_SETS``, among an image's patches."""
        raise NotImplementedError

    def own_files(self, places: list[Path]) -> dict[str, Path]:
        """Return the user's own files that it is read from, by the names that they must have beside a model file."""
        return {}

    def gives_the_same_as(self, other: "Pretrained") -> bool:
        """Return whether the two networks give the same features, wherever their weights are kept."""
        return self == other
