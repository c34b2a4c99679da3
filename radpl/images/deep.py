"""Decoding files that Pillow reduces to 8 bits or cannot open: 16-bit colour, and TIFFs of floats or bands."""

import re
from contextlib import closing
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from PIL import ExifTags, Image

from radpl.errors import RadplError
from radpl.images.large import shrink_factor, shrunk_array, within_memory
from radpl.images.scale import white_level
from radpl.images.tiff import only_page

TIFF_START = re.compile(rb"II[*+]\0|MM\0[*+]")
#: The header of a 16-bit PNG with colour or transparency.
DEEP_PNG_START = re.compile(rb"(?s)\x89PNG.{8}IHDR.{8}\x10[\x02\x04\x06]")
GAP = rb"(?:\s|#[^\n]*\n)+"
NETPBM_HEADER = re.compile(rb"P([56])" + (GAP + rb"(\d{1,9})") * 3 + rb"\s")
#: TIFF's codes for grey and RGB pixels, and for an extra channel that holds transparency.
GREY, RGB, ALPHA = 1, 2, (1, 2)


class Deep(NamedTuple):
    #: Grey or RGB pixels, as int32 or float32, or as uint8 if the file has only 8 bits.
    pixels: np.ndarray
    #: The (height, width) in the file, before it is shrunk or turned.
    size: tuple[int, ...]
    #: The EXIF orientation.
    orientation: object = None


def read_deep(content: bytes, side: int | None) -> Deep | None:
    """Decode such a file, or return None if Pillow can read it without loss.

    A very large image is shrunk, to a shorter side of at least ``side``. A TIFF of several images is refused.
    """
    if DEEP_PNG_START.match(content):
        return _png(content, side)
    if TIFF_START.match(content):
        return _tiff(content, side)
    if (header := NETPBM_HEADER.match(content)) and header[1] == b"6" and int(header[4]) > 255:
        width, height, peak = map(int, header.groups()[1:])
        values = np.frombuffer(content, ">u2", 3 * width * height, header.end()).reshape(height, width, 3)
        full_range = np.rint(_shrunk(values, side) * (65535 / peak)).astype(np.uint16)
        return Deep(_plain(full_range, has_alpha=False), (height, width))
    return None


def _png(content: bytes, side: int | None) -> Deep:
    from imagecodecs import png_decode

    image = Image.open(BytesIO(content), formats=["PNG"])

    def decode() -> Deep:
        with closing(image):
            image.load()  # names any damage, which the other decoder would print
            orientation = image.getexif().get(ExifTags.Base.Orientation)
        values = _shrunk(png_decode(content), side)
        return Deep(_plain(values, has_alpha=values.shape[2] in (2, 4)), (image.height, image.width), orientation)

    return within_memory(image.size, decode)


def _tiff(content: bytes, side: int | None) -> Deep | None:
    with only_page(content) as page:
        if page is None or page.photometric not in (GREY, RGB) or _suits_pillow(page):
            return None
        has_alpha = any(kind in ALPHA for kind in page.extrasamples[-1:])
        n_bands = page.samplesperpixel - has_alpha
        if n_bands not in (1, 3) and (page.photometric, n_bands) != (RGB, 4):
            raise RadplError(f"it has {n_bands} bands, and an image has one or three; save the bands that you want")
        size = (page.imagelength, page.imagewidth)
        values = within_memory((*size, page.imagedepth), lambda: _shrunk(_bands(page), side))
        return Deep(_plain(values, has_alpha=has_alpha), size, page.tags.valueof("Orientation"))


def _bands(page: Any) -> np.ndarray:
    """Return a TIFF's page as an array of (height, width, bands)."""
    # Its five axes are the planes, the depth, the height, the width, and the bands within a plane.
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    return np.moveaxis(planes, 0, 2).reshape(page.imagelength, page.imagewidth, -1)


def _suits_pillow(page: Any) -> bool:
    if page.samplesperpixel == 1:
        return page.dtype in (np.bool_, np.uint8, np.uint16, np.int16, np.int32, np.float32)
    is_usual = page.photometric == RGB or any(kind in ALPHA for kind in page.extrasamples)
    return page.dtype == np.uint8 and page.samplesperpixel <= 4 and is_usual


def _shrunk(values: np.ndarray, side: int | None) -> np.ndarray:
    return shrunk_array(values, shrink_factor(values.shape[:2], side))


def _plain(values: np.ndarray, *, has_alpha: bool) -> np.ndarray:
    """Convert an array of (height, width, bands) to RGB on a white background, or to grey if it has no colour."""
    if values.dtype.kind not in "uif" or not np.isfinite(values).all():
        raise RadplError("it holds NaN, infinite or complex values")
    is_float = values.dtype.kind == "f"
    colours = values[..., : 3 if values.shape[2] > 2 else 1]
    if has_alpha and np.ptp(values[..., -1]) > 0:
        opacity = values[..., -1:] / values[..., -1].max()
        colours = colours * opacity + (1 - opacity) * white_level(float(colours.max()), is_float=is_float)
    if (colours == colours[..., :1]).all():
        colours = colours[..., 0]
    if values.dtype == np.uint8:
        return colours.astype(np.uint8, order="C")
    return colours.astype(np.float32 if is_float or not np.can_cast(values.dtype, np.int32) else np.int32, order="C")
