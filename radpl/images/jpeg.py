"""Restoring the end mark of a JPEG that has all its pixels but lacks that mark, as some cameras write them."""

import re
from collections.abc import Iterator
from io import BytesIO
from itertools import product
from typing import NamedTuple

import numpy as np
from PIL import Image

from radpl._utils.digest import array_digest
from radpl.errors import RadplError
from radpl.images.large import strips, within_memory

END_MARK = b"\xff\xd9"
#: A marker that ends the data of a scan. Escaped bytes, fill bytes and restart markers belong to that data.
MARKER = re.compile(rb"\xff([^\x00\xd0-\xd7\xff])")
#: The markers' codes. A frame lists the image's components, and a scan holds some of their 64 coefficients.
SCAN, SEQUENTIAL_FRAMES, PROGRESSIVE_FRAME = 0xDA, (0xC0, 0xC1), 0xC2
#: The first record of a Samsung phone's trailer: its type, and the length and start of its name. It has no marker.
TRAILER = re.compile(rb"(?s)\0\0..[\x04-\x40]\0\0\0[A-Za-z_]{4}")
#: Zeros after the last scan are padding, but this many may still be its data.
KEPT_ZEROS = 4
#: Arbitrary scan data, with every restart marker so that a decoder that waits for one reads on.
FILLER = b"".join(bytes(range(37 + number, 255, 7)) + bytes([0xFF, 0xD0 + number]) for number in range(8))


class Segment(NamedTuple):
    code: int
    body: bytes
    end: int


def with_end_mark(content: bytes) -> bytes:
    """Return a JPEG with an end mark after its last scan, in place of any padding or trailer.

    A decoder makes up whatever is missing before an end mark, so a file whose last scan is cut short is refused here.
    One that lacks whole scans is returned as it is, for the decoder to refuse.
    """
    start = _start_of_last_scan(content)
    if start is None:
        return content
    marker = MARKER.search(content, start)
    if marker and marker[0] == END_MARK:
        return content
    ends = [found.start() for found in (marker, TRAILER.search(content, start)) if found]
    padded = content[: min(ends, default=None)].rstrip(b"\xff")
    scans = padded[: len(padded.rstrip(b"\0")) + KEPT_ZEROS]
    # What follows a whole scan is never decoded, so it cannot change the pixels.
    if _pixel_digests(scans + END_MARK) != _pixel_digests(scans + FILLER + END_MARK):
        raise RadplError("it is truncated or damaged (its data ends before its last pixels)")
    return scans + END_MARK


def _start_of_last_scan(content: bytes) -> int | None:
    """Return where the data of the scan that completes the image starts, or None if there is no such scan."""
    lacking: set[tuple[int, int]] = set()
    is_progressive = False
    for code, body, end in _segments(content):
        if code in (*SEQUENTIAL_FRAMES, PROGRESSIVE_FRAME):
            is_progressive = code == PROGRESSIVE_FRAME
            lacking = set(
                product(body[6::3], range(64 if is_progressive else 1))
            )  # a sequential scan has all 64 as one
        elif code == SCAN and lacking:
            first, last, approximation = body[-3:] if is_progressive else (0, 0, 0)
            if approximation & 0x0F == 0:  # the scan has the lowest bit of its coefficients
                lacking -= set(product(body[1:-3:2], range(first, last + 1)))
            if not lacking:
                return end
    return None


def _segments(content: bytes) -> Iterator[Segment]:
    """Yield the segments between the start mark and the end mark, without the data that follows a scan's header."""
    end = 2
    while (marker := MARKER.search(content, end)) and marker[0] != END_MARK:
        start = marker.end()
        end = start + int.from_bytes(content[start : start + 2])
        yield Segment(marker[1][0], content[start + 2 : end], end)


def _pixel_digests(content: bytes) -> list[str]:
    image = Image.open(BytesIO(content), formats=["JPEG"])
    return within_memory(image.size, lambda: [array_digest([np.asarray(strip)]) for strip in strips(image)])
