"""What every network that is known by its name offers."""

from pathlib import Path
from typing import ClassVar

from radpl._utils.values import Value
from radpl.features.extraction.extractor import Extractor

#: The sets of features that one pass through any of them gives.
NETWORK_SETS = ("embed", "textures", "parts")
#: They take squares of this side, and no other extractor looks at a larger image.
SIDE = 224
RUNTIME_REQUIREMENTS = ("onnx", "onnxruntime")


class Pretrained(Value):
    """An architecture is a subclass, and a network is one of its values, which a model file holds."""

    name: str
    trained_on: ClassVar[str]
    #: What ``Embedding`` can give; the first is its default.
    outputs: ClassVar[tuple[str, ...]]
    #: The mixture that the choice of features starts from.
    default_sets: ClassVar[tuple[str, ...]]
    #: The packages that it takes to run.
    requirements: ClassVar[tuple[str, ...]]

    @property
    def title(self) -> str:
        return self.name

    @property
    def note(self) -> str:
        return f"The network behind the features, {self.title}, was trained on {self.trained_on}"

    @property
    def widths(self) -> dict[str, int]:
        """Of each of ``NETWORK_SETS``."""
        raise NotImplementedError

    def extractor(self, places: list[Path]) -> Extractor:
        """That of ``NETWORK_SETS``. ``places`` are folders in which its weights may lie."""
        raise NotImplementedError

    def own_files(self, places: list[Path]) -> dict[str, Path]:
        """The user's files that it is made from, by the names under which they are found beside a model."""
        return {}

    def gives_the_same_as(self, other: "Pretrained") -> bool:
        """Whether the two differ at most in where they come from."""
        return self == other
