"""What turns one image into features and learns nothing, so that its results can be kept."""

import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import PIL
import scipy

from radpl._utils.digest import digest, files_digest

#: From an image to an image, or to a row of features.
ImageFunction = Callable[[np.ndarray], np.ndarray]
#: One image's features, by the name of their set.
Blocks = dict[str, np.ndarray]


@dataclass(frozen=True)
class Extractor:
    #: Of all that its features depend on, other than the code and the machine.
    digest: str
    #: Where each named block lies in its row.
    columns: dict[str, slice]
    #: Gives the small image that it works on, which is all that has to travel to a worker.
    shrink: ImageFunction
    #: Gives the function from that to the row, which can be pickled. It is not called if the cache has every row.
    load: Callable[[], ImageFunction]


def columns_of(widths: dict[str, int]) -> dict[str, slice]:
    """For blocks that lie side by side."""
    columns, start = {}, 0
    for name, width in widths.items():
        columns[name] = slice(start, start + width)
        start += width
    return columns


@cache
def extraction_digest() -> str:
    """Of the code behind every extractor."""
    package = Path(__file__).parents[2]
    return digest([files_digest(package / name, "*.py") for name in ("features", "images")])


@cache
def machine_digest() -> str:
    """Of the libraries and the processor's instructions, which decide how sums are rounded."""
    import onnxruntime

    versions = [library.__version__ for library in (np, scipy, PIL, onnxruntime)]
    return digest(versions, platform.machine(), np.show_config(mode="dicts").get("SIMD Extensions"))
