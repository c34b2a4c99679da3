"""The classes that the second release's pickles of a data set refer to."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from radpl.datasets.files.members import Member
from radpl.images.decoding import decode
from radpl.images.pixels import narrowed
from radpl.images.sequence import ImageList, Images, Source

__all__ = ["EncodedImages", "ImageList"]

Read = Callable[[int, int | None], np.ndarray]


def EncodedImages(read: Read, sizes: Sequence[tuple[int, int]]) -> Images:
    return Images([Source(partial(read, index), size) for index, size in enumerate(sizes)])


def _read_row(read: Read, rows: Sequence[int], index: int, side: int | None) -> np.ndarray:
    return read(int(rows[index]), side)


class _Reader:
    members: list[Member]
    gains: dict[int, float]

    def __call__(self, index: int, side: int | None) -> np.ndarray:
        member = self.members[index]
        pixels = decode(str(member.path), member.read, side).pixels
        return narrowed(pixels * self.gains.get(index, 1))
