"""Decoding files that Pillow reduces to 8 bits or cannot open: 16-bit colour, and TIFFs of floats or bands."""

import logging
import re
from io import BytesIO
from math import prod
from typing import Any, NamedTuple

import numpy as np
from PIL import ExifTags, Image

from radpl._utils.limits import MAX_IMAGE_PIXELS
from radpl.errors import RadplError
from radpl.images.scale import white_level

TIFF_START = re.compile(rb"II[*+]\0|MM\0[*+]")
#: The header of a 16-bit PNG with colour or transparency.
DEEP_PNG_START = re.compile(rb"(?s)\x89PNG.{8}IHDR.{8}\x10[\x02\x04\x06]")
GAP = rb"(?:\s|#[^\n]*\n)+"
NETPBM_HEADER = re.compile(rb"P([56])" + (GAP + rb"(\d{1,9})") * 3 + rb"\s")
#: TIFF's codes for grey and RGB pixels, and for an extra channel that holds transparency.
GREY, RGB, ALPHA = 1, 2, (1, 2)

# tifffile logs the damage that it finds, which our own error reports already.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


class Deep(NamedTuple):
    #: Grey or RGB pixels, as int32 or float32, or as uint8 if the file has only 8 bits.
    pixels: np.ndarray
    #: The EXIF orientation.
    orientation: object = None


def read_deep(content: bytes) -> Deep | None:
    """Decode such a file, or return None if Pillow can read it without loss."""
    if DEEP_PNG_START.match(content):
        return _png(content)
    if TIFF_START.match(content):
        return _tiff(content)
    if (header := NETPBM_HEADER.match(content)) and header[1] == b"6" and int(header[4]) > 255:
        width, height, peak = map(int, header.groups()[1:])
        values = np.frombuffer(content, ">u2", 3 * width * height, header.end()).reshape(height, width, 3)
        return Deep(_plain(np.rint(values * (65535 / peak)).astype(np.uint16), has_alpha=False))
    return None


def _png(content: bytes) -> Deep:
    from imagecodecs import png_decode

    with Image.open(BytesIO(content), formats=["PNG"]) as image:
        _check_size(image.size)
        image.load()  # names any damage, which the other decoder would print
        orientation = image.getexif().get(ExifTags.Base.Orientation)
    values = png_decode(content)
    return Deep(_plain(values, has_alpha=values.shape[2] in (2, 4)), orientation)


def _tiff(content: bytes) -> Deep | None:
    from tifffile import TiffFile

    try:
        file = TiffFile(BytesIO(content))
        page: Any = file.pages.first
    except Exception:  # it raises all kinds for a damaged header, which Pillow will name
        return None
    with file:
        if page.photometric not in (GREY, RGB) or _suits_pillow(page):
            return None
        has_alpha = any(kind in ALPHA for kind in page.extrasamples[-1:])
        n_bands = page.samplesperpixel - has_alpha
        if n_bands not in (1, 3) and (page.photometric, n_bands) != (RGB, 4):
            raise RadplError(f"it has {n_bands} bands, and an image has one or three; save the bands that you want")
        _check_size((page.imagewidth, page.imagelength, page.imagedepth))
        # Its five axes are the planes, the depth, the height, the width, and the bands within a plane.
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        values = np.concatenate(list(planes), axis=2)
        return Deep(_plain(values, has_alpha=has_alpha), page.tags.valueof("Orientation"))


def _suits_pillow(page: Any) -> bool:
    if page.samplesperpixel == 1:
        return page.dtype in (np.bool_, np.uint8, np.uint16, np.int16, np.int32, np.float32)
    is_usual = page.photometric == RGB or any(kind in ALPHA for kind in page.extrasamples)
    return page.dtype == np.uint8 and page.samplesperpixel <= 4 and is_usual


def _check_size(sides: tuple[int, ...]) -> None:
    if prod(sides) > MAX_IMAGE_PIXELS:
        raise Image.DecompressionBombError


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
        return colours.astype(np.uint8)
    return colours.astype(np.float32 if is_float or not np.can_cast(values.dtype, np.int32) else np.int32)
