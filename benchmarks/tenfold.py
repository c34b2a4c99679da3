"""What `commands` and `methods` share: generated images, the options, and a table of times at two sizes."""

import argparse
import os
import re
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from benchmarks.common import hardware, show

N_CLASSES = 5
IMAGE_SIZE = (320, 240)
HEADER = ["Small (s)", "Large (s)", "Growth", "Floor or peer", "Its time (s)", "Gap"]

Clock = Callable[[], float]


def processor_time() -> float:
    """Return the processor's seconds in this process and in the processes that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


@dataclass(frozen=True)
class Options:
    patterns: list[str]
    scale: int
    clock: Clock

    @classmethod
    def parsed(cls, description: str | None) -> "Options":
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("rows", nargs="*", help="Time only the rows whose names match one of these patterns.")
        parser.add_argument("--scale", type=int, default=1, help="Multiply the sizes of both inputs by this.")
        parser.add_argument("--cpu", action="store_true", help="Give processor time, which suits a busy machine.")
        given = parser.parse_args()
        return cls(given.rows, given.scale, processor_time if given.cpu else time.perf_counter)

    def selects(self, name: str) -> bool:
        return not self.patterns or any(re.search(pattern, name) for pattern in self.patterns)

    def sizes(self, small: int) -> tuple[int, int]:
        return self.scale * small, 10 * self.scale * small


@dataclass(frozen=True)
class Times:
    """One row's seconds at both sizes, and those of its floor or peer at the large size."""

    name: str
    small: float
    large: float
    peer: str = ""
    peer_seconds: float | None = None

    def cells(self) -> list[str]:
        own = [self.name, *map(_rounded, (self.small, self.large, self.large / self.small))]
        if self.peer_seconds is None:
            return [*own, "", "", ""]
        return [*own, self.peer, _rounded(self.peer_seconds), _rounded(self.large / self.peer_seconds)]


def _rounded(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def show_times(heading: str, times: list[Times], inputs: str) -> None:
    if times:
        show([heading, *HEADER], [each.cells() for each in times], f"{inputs} {hardware()}.")


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder, which also holds the feature cache unless RADPL_CACHE names another."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        os.environ.setdefault("RADPL_CACHE", str(folder / "cache"))
        yield folder


def write_polygons(folder: Path, numbers: range) -> Path:
    """Write a JPEG for each number, in a folder for each class. The same number always gives the same file."""
    for number in numbers:
        corners = 3 + number % N_CLASSES
        path = folder / f"corners{corners}" / f"{number}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        _polygon(corners, np.random.default_rng(number)).save(path, quality=90)
    return folder


def _polygon(corners: int, rng: np.random.Generator) -> Image.Image:
    """Draw a regular polygon of any place, size, angle and colour on a mottled background."""
    image = Image.fromarray(rng.integers(256, size=(12, 16, 3), dtype=np.uint8)).resize(IMAGE_SIZE)
    circle = (rng.uniform(100, 220), rng.uniform(90, 150), rng.uniform(50, 90))
    colour = tuple(rng.integers(256, size=3).tolist())
    ImageDraw.Draw(image).regular_polygon(circle, corners, rng.uniform(0, 360), fill=colour, outline="black", width=3)
    return image
