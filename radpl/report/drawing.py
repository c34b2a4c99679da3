"""Helpers for all the figures. They use matplotlib without pyplot, so they need no display and no global state."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: Labels come from users' files, so a dollar sign in one must not start a formula.
STYLE = {
    "text.parse_math": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
#: zlib's compression level. Its default takes twice as long, and makes files only a little smaller.
PNG_EFFORT = 3


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    #: The experiment and method that it shows, unless it is a study's chart.
    experiment: str | None = None
    method: str | None = None
    #: A function that returns it as a PDF file, unless it is made of thumbnails alone.
    pdf: Callable[[], bytes] | None = None


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures in this block."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int, columns: int = 3, size: tuple[float, float] = (3.8, 3.0)) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def titled(title: str, draw: Callable[..., Figure], *arguments: object) -> Figure:
    """Draw a figure from these arguments, and put a title above it."""
    figure = draw(*arguments)
    figure.suptitle(title, fontweight="bold")
    return figure


def to_png(figure: Figure) -> bytes:
    figure.savefig(
        stream := BytesIO(),
        format="png",
        dpi=110,
        metadata={"Software": None},
        pil_kwargs={"compress_level": PNG_EFFORT},
    )
    return stream.getvalue()


def to_pdf(figure: Figure) -> bytes:
    """Return the figure as a PDF file without a date, so that the same figure always gives the same bytes."""
    metadata = dict.fromkeys(("CreationDate", "Creator", "Producer"))
    figure.savefig(stream := BytesIO(), format="pdf", dpi=200, metadata=metadata)
    return stream.getvalue()


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def mosaic(images: np.ndarray, columns: int) -> np.ndarray:
    """Arrange 8-bit images in a grid on white, with ``columns`` images in each row."""
    columns = min(columns, len(images))
    margins = [(0, -len(images) % columns), (0, 1), (0, 1)] + [(0, 0)] * (images.ndim - 3)
    framed = np.pad(images, margins, constant_values=255)
    return np.vstack([np.hstack(list(row)) for row in np.split(framed, len(framed) // columns)])
