"""Thumbnails of samples with captions, as cards on a page or as one PNG image."""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from math import ceil, sqrt

import numpy as np
from matplotlib.font_manager import FontProperties, findfont
from PIL import Image, ImageDraw, ImageFont

from radpl.datasets.images.previews import thumbnail
from radpl.report.drawing import PNG_EFFORT, shortened

COLUMNS, MAX_LETTERS = 8, 20
#: The layout of the PNG image, in pixels.
CARD_WIDTH, CARD_HEIGHT, THUMBNAIL, HEADING_HEIGHT, LINE_HEIGHT = 136, 184, 122, 40, 15
#: The thumbnails of a page share this many pixels, which bounds its size. Each one's side stays within ``PAGE_SIDES``.
PAGE_PIXELS, PAGE_SIDES = 30_000_000, (96, 480)
JPEG_QUALITY = 80


@dataclass(frozen=True)
class Card:
    """A sample's name, the lines of its caption, and its thumbnail."""

    name: str
    lines: list[str]
    #: The thumbnail is None if the sample is not an image.
    thumbnail: np.ndarray | None
    #: The same thumbnail under its heat map, if it has one.
    heat_map: np.ndarray | None = None

    @property
    def jpeg(self) -> bytes:
        assert self.thumbnail is not None
        return as_jpeg(self.thumbnail)

    @property
    def heat_map_jpeg(self) -> bytes | None:
        return None if self.heat_map is None else as_jpeg(self.heat_map)


def side_for(n_thumbnails: int) -> int:
    """Return the side, in pixels, that each thumbnail may have on a page with this many."""
    return int(np.clip(sqrt(PAGE_PIXELS / max(n_thumbnails, 1)), *PAGE_SIDES))


def page_thumbnail(image: np.ndarray, side: int) -> np.ndarray:
    """Return a square thumbnail of at most this side. A smaller image keeps its size, as the browser enlarges it."""
    return thumbnail(image, min(side, max(image.shape[:2])))


def as_jpeg(image: np.ndarray) -> bytes:
    # A small image is enlarged the most, which would show the artefacts of compression.
    quality = 95 if len(image) <= PAGE_SIDES[0] else JPEG_QUALITY
    Image.fromarray(image).save(stream := BytesIO(), "JPEG", quality=quality)
    return stream.getvalue()


def gallery_png(cards: Sequence[Card], heading: str) -> bytes:
    """Draw cards that have thumbnails as one PNG image. Pillow does this ten times faster than matplotlib."""
    rows = ceil(len(cards) / COLUMNS)
    sheet = Image.new("RGB", (COLUMNS * CARD_WIDTH, HEADING_HEIGHT + rows * CARD_HEIGHT), "white")
    pen, font = ImageDraw.Draw(sheet), _font(11, "normal")
    pen.text((sheet.width / 2, HEADING_HEIGHT / 2), " ".join(heading.split()), "black", _font(16, "bold"), "mm")
    for index, card in enumerate(cards):
        assert card.thumbnail is not None
        row, column = divmod(index, COLUMNS)
        middle, top = column * CARD_WIDTH + CARD_WIDTH // 2, HEADING_HEIGHT + row * CARD_HEIGHT
        sheet.paste(Image.fromarray(card.thumbnail).resize((THUMBNAIL, THUMBNAIL)), (middle - THUMBNAIL // 2, top))
        for number, line in enumerate(card.lines, 1):
            text = " ".join(shortened(line, MAX_LETTERS).split())
            pen.text((middle, top + THUMBNAIL + number * LINE_HEIGHT), text, "black", font, "ms")
    sheet.save(stream := BytesIO(), "PNG", compress_level=PNG_EFFORT)
    return stream.getvalue()


def _font(size: int, weight: str) -> ImageFont.FreeTypeFont:
    """Return matplotlib's bundled font with Pillow's basic layout, so that every machine draws the same file."""
    path = findfont(FontProperties(family="DejaVu Sans", weight=weight))
    return ImageFont.truetype(str(path), size, layout_engine=ImageFont.Layout.BASIC)
