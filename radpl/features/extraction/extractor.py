"""Feature extractors: functions from one image to features. They learn nothing, so their results can be cached."""

import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import PIL
import scipy

from radpl._utils.digest import digest, files_digest

#: A function from an image to another image, or to a row of features.
ImageFunction = Callable[[np.ndarray], np.ndarray]
#: A function from some images to their rows of features.
BatchFunction = Callable[[list[np.ndarray]], list[np.ndarray]]
#: The images in one batch, by default. A run that is killed loses the work on at most one batch in each thread.
BATCH_IMAGES = 8
#: One image's features, by the name of their set.
Blocks = dict[str, np.ndarray]


@cache
def machine_digest() -> str:
    """Return a hash of the libraries' versions and the processor's instruction sets, which decide the rounding."""
    import onnxruntime

    versions = [library.__version__ for library in (np, scipy, PIL, onnxruntime)]
    return digest(versions, platform.machine(), np.show_config(mode="dicts").get("SIMD Extensions"))


@dataclass(frozen=True)
class Extractor:
    #: A hash of everything that the features depend on, other than the code and the machine.
    digest: str
    #: The columns of each named block in the extractor's row.
    columns: dict[str, slice]
    #: Resizes an image to what the extractor works on. Only this small image has to be sent to a worker.
    shrink: ImageFunction
    #: Returns the function from resized images to their rows, which can be pickled. It is not called if the cache has
    #: every row.
    load: Callable[[], BatchFunction]
    #: Returns a hash of what decides the rounding on the machine that calls it. It can be pickled too.
    machine: Callable[[], str] = machine_digest
    batch_size: int = BATCH_IMAGES


def one_by_one(function: ImageFunction) -> BatchFunction:
    return partial(_each, function)


def _each(function: ImageFunction, images: list[np.ndarray]) -> list[np.ndarray]:
    return [function(image) for image in images]


def columns_of(widths: dict[str, int]) -> dict[str, slice]:
    """Return the columns that each block takes up when blocks of these widths lie side by side."""
    columns, start = {}, 0
    for name, width in widths.items():
        columns[name] = slice(start, start + width)
        start += width
    return columns


@cache
def extraction_digest() -> str:
    """Return a hash of the source code that the extractors run."""
    package = Path(__file__).parents[2]
    return digest([files_digest(package / name, "*.py") for name in ("features", "images")])
