"""Opening a TIFF, and refusing one that holds several images: a microscope's channels, a z-stack or a time series."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from typing import Any

from radpl.errors import RadplError

# tifffile logs the damage that it finds, which our own error reports already.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


@contextmanager
def only_page(content: bytes) -> Iterator[Any]:
    """Yield a TIFF's one image as a page of tifffile's, or None if its header is damaged.

    Thumbnails, a pyramid's levels and masks do not count as further images.
    """
    from tifffile import TiffFile

    # A TiffFile refers to itself, so it would hold the content until a garbage collection, unless the stream is closed.
    with BytesIO(content) as stream:
        page, count = None, 0
        with suppress(Exception):  # it raises all kinds for damage, which the decoder will name
            file = TiffFile(stream, is_ome=False)  # OME's metadata may describe the pages of other files
            page = file.pages.first
            count = _count_images(file)
        if count > 1:
            raise RadplError(
                f"it is a stack of {count} pages (channels, slices or frames), and a sample is one image; merge the "
                "channels into one RGB image, or save a projection or the page that you want"
            )
        yield page


def _count_images(file: Any) -> int:
    first = file.pages.first
    count = sum(page.keyframe.imagedepth for page in file.pages if _is_full_size(page.keyframe, first))
    if len(file.pages) == 1:  # ImageJ and MetaMorph may store a whole stack under one page's header
        return count * (file.series[0].size // first.size)
    return count


def _is_full_size(page: Any, first: Any) -> bool:
    is_smaller = page.imagewidth * page.imagelength < first.imagewidth * first.imagelength
    return not (is_smaller or page.is_reduced or page.is_mask)
