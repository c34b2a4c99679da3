"""One image file to one array."""

import re
import struct
from io import BytesIO
from typing import NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from radpl._utils.imaging import narrowed
from radpl.datasets.limits import MAX_IMAGE_BYTES, MAX_IMAGE_PIXELS
from radpl.datasets.members import ARCHIVE_ERRORS, Member
from radpl.errors import RadplError

IMAGE_SUFFIXES = (
    ".pgm",
    ".ppm",
    ".pbm",
    ".pnm",
    ".png",
    ".jpg",
    ".jpeg",
    ".bmp",
    ".tif",
    ".tiff",
    ".gif",
    ".webp",
)
FORMATS = ("PPM", "PNG", "JPEG", "BMP", "TIFF", "GIF", "WEBP")
#: The EXIF orientations that swap the sides.
QUARTER_TURNS = (5, 6, 7, 8)
GAP = rb"(?:\s|#[^\n]*\n)+"
NETPBM_HEADER = re.compile(rb"P([56])" + (GAP + rb"(\d{1,9})") * 3 + rb"\s")


class Decoded(NamedTuple):
    pixels: np.ndarray
    #: The upright (height, width) at full size.
    size: tuple[int, int]


def read_image(member: Member, side: int | None = None) -> Decoded:
    """The upright image: grey or RGB, on a scale of 0 to 255, laid on white where it is transparent.

    Given ``side``, a JPEG is decoded at a half, a quarter or an eighth if its shorter side stays that long.
    """
    try:
        if member.size > MAX_IMAGE_BYTES:
            raise RadplError(f"it is larger than the limit of {MAX_IMAGE_BYTES // 2**20} MiB an image")
        return _decode(member.read(), side)
    except RadplError as error:
        cause = str(error)
    except UnidentifiedImageError:
        cause = "it is not an image, or its start is damaged"
    except Image.DecompressionBombError:
        cause = f"it has more than the limit of {MAX_IMAGE_PIXELS:,} pixels"
    except (*ARCHIVE_ERRORS, ValueError, SyntaxError, struct.error, TypeError) as error:
        cause = getattr(error, "strerror", None) or f"it is truncated or damaged ({error})"
    raise RadplError(f"cannot read the image '{member.path}': {cause}")


def _decode(content: bytes, side: int | None) -> Decoded:
    _refuse_converted_line_ends(content)
    with Image.open(BytesIO(content), formats=FORMATS) as image:
        if image.width * image.height > MAX_IMAGE_PIXELS:
            raise Image.DecompressionBombError
        full_size = image.size
        if side is not None:
            image.draft(None, (side, side))
        is_reduced = image.size != full_size
        image.load()
        is_turned = image.getexif().get(ExifTags.Base.Orientation) in QUARTER_TURNS
        ImageOps.exif_transpose(image, in_place=True)
        if not is_reduced:
            return Decoded(_pixels(image), (image.height, image.width))
        return Decoded(_pixels(image), full_size if is_turned else full_size[::-1])


def _refuse_converted_line_ends(content: bytes) -> None:
    """Pillow opens such a file without complaint, with its pixels shifted."""
    header = NETPBM_HEADER.match(content)
    if header and b"\r\n" in content[: header.end() + 1]:
        kind, width, height, peak = map(int, header.groups())
        expected = width * height * (3 if kind == 6 else 1) * (2 if peak > 255 else 1)
        if len(content) - header.end() != expected:
            raise RadplError("it was damaged by CRLF line-ending conversion; copy it again in binary mode")


def _pixels(image: Image.Image) -> np.ndarray:
    if image.mode.startswith("I"):
        return narrowed(np.asarray(image) / 257)
    if image.mode == "F":
        if not np.isfinite(pixels := np.asarray(image)).all():
            raise RadplError("it holds NaN or infinite values")
        return narrowed(pixels)
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    if image.mode in ("1", "L"):
        return np.asarray(image.convert("L"))
    pixels = np.asarray(image if image.mode == "RGB" else image.convert("RGB"))
    # A few rows settle it for nearly every colour image.
    is_grey = all((rows[..., 1:] == rows[..., :1]).all() for rows in (pixels[::64], pixels))
    return pixels[..., 0].copy() if is_grey else pixels
