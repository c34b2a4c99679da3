"""Image files as a sequence of arrays that need not fit in memory."""

import threading

import numpy as np

from radpl._utils.imaging import EncodedImages
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.datasets.decoding import read_image
from radpl.datasets.members import Member

#: Decoded images are kept up to this total; the rest are decoded again on access.
KEPT_BYTES = 256 * 2**20
#: A JPEG that can be halved and keep this side is only checked, at a fraction of its size, until it is used.
CHECKING_SIDE = 512
#: Threads only slow down the reading of files smaller than this.
THREADED_BYTES = 10_000


class _Reader:
    """Keeps the decoded images that fit in ``KEPT_BYTES``. An image is the same array whether it was kept or not."""

    def __init__(self, members: list[Member]) -> None:
        self.members = members
        self.kept: dict[int, np.ndarray] = {}

    def __call__(self, index: int, side: int | None) -> np.ndarray:
        pixels = self.kept.get(index)
        if pixels is None or (side is not None and min(pixels.shape[:2]) >= 2 * side):
            return read_image(self.members[index], side).pixels
        return pixels


def checked_images(members: list[Member]) -> EncodedImages:
    """Decode every file once, so that a damaged one is found before any work is done."""
    reader, lock, room = _Reader(members), threading.Lock(), KEPT_BYTES
    with track("Reading images", len(members)) as advance:

        def check(index: int) -> tuple[int, int]:
            nonlocal room
            pixels, size = read_image(members[index], CHECKING_SIDE)
            with lock:
                if pixels.shape[:2] == size and pixels.nbytes <= room:
                    reader.kept[index] = pixels
                    room -= pixels.nbytes
            advance(1)
            return size

        n_jobs = -1 if np.mean([member.size for member in members]) > THREADED_BYTES else 1
        return EncodedImages(reader, map_threads(check, range(len(members)), n_jobs))
