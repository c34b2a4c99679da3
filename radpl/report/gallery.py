"""Samples with a few words under each: as cards on a page, and as one picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

COLUMNS, MAX_LETTERS = 8, 20


@dataclass(frozen=True)
class Card:
    name: str
    lines: list[str]
    #: None if the sample is not an image.
    thumbnail: np.ndarray | None

    @property
    def jpeg(self) -> bytes:
        assert self.thumbnail is not None
        Image.fromarray(self.thumbnail).save(stream := BytesIO(), "JPEG", quality=90)
        return stream.getvalue()


def gallery_figure(cards: Sequence[Card]) -> Figure:
    """Cards that have thumbnails, on one pair of axes, which draws many times faster than a pair for each."""
    rows = -(-len(cards) // COLUMNS)
    figure = Figure(figsize=(1.25 * COLUMNS, 1.7 * rows + 0.4))
    axes = figure.add_axes((0.01, 0, 0.98, 1.7 * rows / figure.get_figheight()))
    for index, card in enumerate(cards):
        top, left = 1.36 * (index // COLUMNS), index % COLUMNS
        assert card.thumbnail is not None
        axes.imshow(card.thumbnail, "gray", vmin=0, vmax=255, extent=(left + 0.05, left + 0.95, top + 0.9, top))
        text = "\n".join(line if len(line) <= MAX_LETTERS else f"{line[: MAX_LETTERS - 1]}…" for line in card.lines)
        axes.text(left + 0.5, top + 0.93, text, ha="center", va="top", fontsize=7.5)
    axes.set(xlim=(0, COLUMNS), ylim=(1.36 * rows, 0), aspect="auto")
    axes.axis("off")
    return figure
