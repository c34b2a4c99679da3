"""Decoding an image file, or a PIL image, to an array."""

import re
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cache
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError
from PIL.TiffImagePlugin import BITSPERSAMPLE

from radpl._utils.limits import ARCHIVE_ERRORS, MAX_IMAGE_BYTES, MAX_IMAGE_PIXELS
from radpl.errors import RadplError, refuse_stand_in
from radpl.images.deep import NETPBM_HEADER, read_deep
from radpl.images.jpeg import with_end_mark
from radpl.images.large import check_size, shrink_factor, shrunk_image, within_memory
from radpl.images.scale import white_level

#: For each format, under Pillow's name for it: its suffixes, and a pattern for its first bytes.
IMAGE_FORMATS = {
    "JPEG": ((".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff"),
    "PNG": ((".png",), rb"\x89PNG\r\n"),
    "PPM": ((".pgm", ".ppm", ".pbm", ".pnm"), rb"P[2356]\s+(?:#.*\s+)*\d+\s+\d+\s+\d"),
    "BMP": ((".bmp",), rb"(?s)BM.{4}\0\0\0\0"),
    "TIFF": ((".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]"),
    "GIF": ((".gif",), rb"GIF8[79]a"),
    "WEBP": ((".webp",), rb"(?s)RIFF.{4}WEBP"),
    "AVIF": ((".avif",), rb"(?s).{4}ftypavi[fs]"),
    "HEIF": ((".heic", ".heif", ".hif"), rb"(?s).{4}ftyp(?:hei[cxms]|hev[cx]|m[is]f1)"),
}
#: The transposition that undoes each EXIF orientation. The last four swap height and width.
TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
QUARTER_TURNS = (5, 6, 7, 8)
WHITE_IS_ZERO = 0
#: A file that is only checked and measured is decoded with at least this shorter side, which is quicker.
CHECKING_SIDE = 512


class Decoded(NamedTuple):
    pixels: np.ndarray
    #: The upright (height, width) at full size.
    size: tuple[int, ...]


def decode(name: str, read: Callable[[], bytes], side: int | None = None) -> Decoded:
    """Decode a file to an upright grey or RGB image, with a white background where it is transparent.

    Values of more than 8 bits are not scaled. If ``side`` is given, a JPEG is decoded at a half, a quarter or an eighth
    of its size, and any other very large image is shrunk, as long as the shorter side is at least that long.
    """
    with _naming(name):
        content = read()
        check_file_size(len(content))
        refuse_stand_in(content, "is not an image")
        _refuse_converted_line_ends(content)
        if (deep := read_deep(content, side)) is not None:
            return Decoded(_turned(deep.pixels, deep.orientation), _upright_size(deep.size, deep.orientation))
        return _decode_with_pillow(content, side)


def _decode_with_pillow(content: bytes, side: int | None) -> Decoded:
    formats = _pillow_formats(with_heif=_is_format(content, "HEIF") and not _is_avif(content))
    if _is_format(content, "JPEG"):
        content = with_end_mark(content)
    if _is_format(content, "PNG"):
        content = _without_png_text(content)
    with closing(Image.open(BytesIO(content), formats=formats)) as image:
        check_size(image.size)
        width, height = image.size
        if side is not None and image.format != "HEIF":  # its draft is a thumbnail, which may differ
            image.draft(None, (side, side))
        is_draft = image.size != (width, height)
        pixels = within_memory(image.size, lambda: _upright(image, shrink_factor(image.size, side)))
        # Pillow turns a TIFF while it loads it, and then drops its orientation.
        size = (height, width) if is_draft else (image.height, image.width)
        return Decoded(pixels, _upright_size(size, _orientation(image)))


def upright(name: str, image: Image.Image) -> np.ndarray:
    """Convert an open PIL image to the array that ``decode`` would return for its file."""
    with _naming(name):
        return _upright(image)


def check_file_size(size: int) -> None:
    if size > MAX_IMAGE_BYTES:
        raise RadplError(f"it is larger than the limit of {MAX_IMAGE_BYTES // 2**20} MiB an image")


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Turn whatever goes wrong into one line with the image's name and the cause."""
    try:
        yield
    except RadplError as error:
        cause = str(error)
    except UnidentifiedImageError:
        cause = "it is not an image, or its start is damaged"
    except Image.DecompressionBombError:
        cause = f"it has more than the limit of {MAX_IMAGE_PIXELS:,} pixels"
    except MemoryError:
        cause = "it does not fit in memory; free some, or save the image at a smaller size"
    except IsADirectoryError:
        cause = "it is a folder; load_dataset and load_unlabelled read those"
    except AssertionError:  # all that Pillow says
        cause = "its file was closed before it was loaded"
    except (*ARCHIVE_ERRORS, ValueError, SyntaxError, struct.error, TypeError, LookupError, ArithmeticError) as error:
        cause = getattr(error, "strerror", None) or f"it is truncated or damaged ({error})"
    else:
        return
    raise RadplError(f"cannot read the image '{name}': {cause}") from None


def _upright(image: Image.Image, factor: int = 1) -> np.ndarray:
    image.load()
    orientation, tags, is_deep = _orientation(image), getattr(image, "tag_v2", {}), image.mode[0] in "IF"
    image = shrunk_image(image, factor)
    if is_deep:
        image = Image.fromarray(_wide_pixels(image, tags))
    if orientation in TURNS:
        image = image.transpose(TURNS[orientation])
    return np.asarray(image) if is_deep else _pixels(image)


def _turned(pixels: np.ndarray, orientation: object) -> np.ndarray:
    if orientation not in TURNS:
        return pixels
    planes = [
        Image.fromarray(plane).transpose(TURNS[orientation]) for plane in np.moveaxis(np.atleast_3d(pixels), 2, 0)
    ]
    return np.dstack(list(map(np.asarray, planes))) if pixels.ndim == 3 else np.asarray(planes[0])


def _upright_size(size: tuple[int, ...], orientation: object) -> tuple[int, ...]:
    return size[::-1] if orientation in QUARTER_TURNS else size


def _is_format(content: bytes, name: str) -> bool:
    return bool(re.match(IMAGE_FORMATS[name][1], content))


def _is_avif(content: bytes) -> bool:
    """Return whether a file is AVIF. It may list HEIF's general brand first, and its own only among the others."""
    return b"avif" in content[8 : int.from_bytes(content[:4])][:64]


@cache
def _pillow_formats(*, with_heif: bool) -> list[str]:
    """Return the formats that Pillow may open.

    The wheels of pillow-heif are under the GPL, so it is imported only for a HEIF file.
    """
    Image.init()
    if with_heif:
        from pillow_heif import register_heif_opener

        register_heif_opener()
    return [name for name in IMAGE_FORMATS if name in Image.OPEN]


def _orientation(image: Image.Image) -> object:
    try:
        return image.getexif().get(ExifTags.Base.Orientation)
    except (SyntaxError, ValueError, OSError, struct.error, TypeError):  # bad EXIF leaves the pixels valid
        return None


def _without_png_text(content: bytes) -> bytes:
    """Remove large text and colour-profile chunks from a PNG. Pillow refuses them, and the pixels need neither."""
    view = memoryview(content)
    kept, start = [view[:8]], 8
    while start + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, start)
        if kind not in (b"zTXt", b"iTXt", b"tEXt", b"iCCP") or length < 1000:
            kept.append(view[start : start + length + 12])
        start += length + 12
    return b"".join(kept)


def _refuse_converted_line_ends(content: bytes) -> None:
    """Refuse a PGM or PPM file whose line ends were converted. Pillow would open it with its pixels shifted."""
    header = NETPBM_HEADER.match(content)
    if header and b"\r\n" in content[: header.end() + 1]:
        kind, width, height, peak = map(int, header.groups())
        expected = width * height * (3 if kind == 6 else 1) * (2 if peak > 255 else 1)
        if len(content) - header.end() != expected:
            raise RadplError("it was damaged by CRLF line-ending conversion; copy it again in binary mode")


def _wide_pixels(image: Image.Image, tags: Mapping[int, Any]) -> np.ndarray:
    """Return the pixels of an image of floats, or of integers with more than 8 bits.

    A TIFF in which 0 stands for white is inverted here, because Pillow does that only for 8 bits.
    """
    pixels = np.asarray(image).astype(np.float32 if image.mode == "F" else np.int32)
    if not np.isfinite(pixels).all():
        raise RadplError("it holds NaN or infinite values")
    if tags.get(ExifTags.Base.PhotometricInterpretation) == WHITE_IS_ZERO:
        is_float = image.mode == "F"
        white = white_level(float(pixels.max()), is_float=True) if is_float else 2 ** tags[BITSPERSAMPLE][0] - 1
        return (white - pixels).astype(pixels.dtype)
    return pixels


def _pixels(image: Image.Image) -> np.ndarray:
    if image.has_transparency_data:
        layer = image.convert("RGBA")
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), layer)
        if image.convert("L").getextrema() == (255, 255) and layer.getchannel("A").getbbox():  # white on nothing
            image = Image.alpha_composite(Image.new("RGBA", image.size, "black"), layer)
    if image.mode in ("1", "L"):
        return np.asarray(image.convert("L"))
    pixels = np.asarray(image if image.mode == "RGB" else image.convert("RGB"))
    # A few rows settle it for nearly every colour image.
    is_grey = all((rows[..., 1:] == rows[..., :1]).all() for rows in (pixels[::64], pixels))
    return pixels[..., 0].copy() if is_grey else pixels
