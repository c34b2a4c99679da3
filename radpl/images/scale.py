"""Bringing images that are not 8-bit to the scale of 0 to 255. Such images are called deep here."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from radpl._utils.values import Value
from radpl.images.pixels import narrowed

#: The kinds of deep pixels. Floats from a file differ from a caller's floats, which may have been scaled already.
INTEGERS, STORED_FLOATS, FLOATS = "integers", "stored floats", "floats"
#: Resampling makes floats overshoot. White is still 1 for values up to 1.5, and 255 for values up to 300.
UNIT_PEAK, BYTE_PEAK = 1.5, 300
#: A model that was trained on floats from 0 to 1 takes values up to this to be on the same scale.
BRIGHTEST_UNIT = 4
#: An image is signed, and so not a brightness, if it falls below zero by more than this share of its peak.
SIGNED_SHARE = 0.25
#: The brightest value of a usual image is over this share of white.
BRIGHT_SHARE = 1 / 16


class Depth(NamedTuple):
    """The kind and the range of the values of an image that is not 8-bit."""

    kind: str
    low: float
    peak: float

    @classmethod
    def of(cls, pixels: np.ndarray, *, is_stored: bool) -> "Depth | None":
        if pixels.dtype in (np.uint8, np.bool_):
            return None
        floats = STORED_FLOATS if is_stored else FLOATS
        return cls(floats if pixels.dtype.kind == "f" else INTEGERS, float(pixels.min()), float(pixels.max()))

    @property
    def is_signed(self) -> bool:
        return self.low < -SIGNED_SHARE * self.peak

    @property
    def is_narrow(self) -> bool:
        """Whether its darkest value is over half its brightest, as with a thermal camera's counts or degrees."""
        is_deep = self.kind == STORED_FLOATS or (self.kind == INTEGERS and self.peak > 255)
        return is_deep and self.peak / 2 < self.low < self.peak

    @property
    def white(self) -> float:
        """The value that stands for white, judged by this range alone. A caller's signed floats stay as they are."""
        if self.kind == FLOATS and self.is_signed:
            return 255
        return white_level(self.peak, is_float=self.kind != INTEGERS)


def white_level(peak: float, *, is_float: bool) -> float:
    """Return the value that stands for white in images with this largest value: 1, or that of 8, 12 or 16 bits."""
    if is_float and 0 < peak <= UNIT_PEAK:
        return 1
    if peak <= (BYTE_PEAK if is_float else 255):
        return 255
    return next((white for white in (4095, 65535) if peak <= white), peak)


@dataclass(frozen=True)
class Scale(Value):
    """The factors that bring each kind of image to the range of 0 to 255.

    All images of a kind share one factor, or a dark image would be mistaken for one with fewer bits. An image of a kind
    without a factor is scaled by its own range, so the result never depends on the other images in a batch.
    """

    #: The value that stands for white, by kind.
    whites: dict[str, float] = field(default_factory=dict)
    #: Whether a caller's arrays are scaled too. Files always are.
    scales_arrays: bool = False
    #: The value that stands for black, for a kind whose range is narrow. Its white is then the brightest value.
    blacks: dict[str, float] = field(default_factory=dict)
    #: For a stage that does not scale arrays: the training images' white, if it is known. Images on another scale are
    #: brought to it.
    training_white: float | None = None

    @classmethod
    def of(cls, depths: Iterable[Depth | None]) -> "Scale":
        ranges: dict[str, Depth] = {}
        for kind, low, peak in filter(None, depths):
            known = ranges.get(kind, Depth(kind, low, peak))
            ranges[kind] = Depth(kind, min(low, known.low), max(peak, known.peak))
        whites = {kind: depth.peak if depth.is_narrow else depth.white for kind, depth in sorted(ranges.items())}
        return cls(whites, blacks={kind: depth.low for kind, depth in sorted(ranges.items()) if depth.is_narrow})

    def __call__(self, pixels: np.ndarray, *, is_stored: bool) -> np.ndarray:
        if (is_stored or self.scales_arrays) and (depth := Depth.of(pixels, is_stored=is_stored)):
            if (black := self.blacks.get(depth.kind)) is None:
                pixels = pixels * (255 / self._white(depth, is_stored=is_stored))
            else:
                pixels = np.interp(pixels, [black, self.whites[depth.kind]], [0, 255])
        if (factor := self._training_factor(pixels, is_stored=is_stored)) != 1:
            pixels = pixels * factor
        return narrowed(pixels)

    @property
    def array_white(self) -> float:
        """The value that stood for white in the caller's training arrays."""
        return max((self.whites[kind] for kind in (FLOATS, INTEGERS) if kind in self.whites), default=255)

    def keeping(self, ranges: Sequence[Depth], *, are_stored: bool) -> "Scale":
        """Return the scale for a stage that leaves its training images' values as they are.

        ``ranges`` are those of some training images. Signed or very dark values may not be a brightness, so they set no
        ``training_white``.
        """
        white = 255 if are_stored else self.array_white
        is_bright = np.median([depth.peak for depth in ranges]) > BRIGHT_SHARE * white
        is_known = is_bright and not any(depth.is_signed for depth in ranges)
        return replace(self, training_white=white if is_known else None)

    def _training_factor(self, pixels: np.ndarray, *, is_stored: bool) -> float:
        """Return the factor that brings an image to the training images' white.

        It is 1 unless the image is clearly on another scale.
        """
        if self.training_white is None or (self.training_white == 255 and pixels.dtype == np.uint8):
            return 1
        is_float = pixels.dtype.kind in "fb" and not is_stored
        depth = Depth(FLOATS if is_float else INTEGERS, float(pixels.min()), float(pixels.max()))
        if self.training_white == 1:
            is_other = not depth.is_signed and depth.peak > (BRIGHTEST_UNIT if is_float else 1)
        elif is_float:
            is_other = depth.white == 1
        elif self.training_white == 255:
            is_other = depth.peak > BYTE_PEAK
        else:  # dark deep floats become uint8 too, so uint8 shows another scale only after training on integers
            is_other = is_stored or (pixels.dtype == np.uint8 and INTEGERS in self.whites)
        return self.training_white / (255 if is_stored else depth.white) if is_other else 1

    def is_settled_for(self, pixels: np.ndarray) -> bool:
        """Return whether the training files were scaled, and these pixels from a file could be on the same scale."""
        depth = Depth.of(pixels, is_stored=True)
        if depth is None:
            return False
        if depth.kind in self.blacks:
            return True
        settled = self.whites.get(depth.kind, 255)
        if settled == 1:
            return depth.peak <= BRIGHTEST_UNIT
        return settled != 255

    def _white(self, depth: Depth, *, is_stored: bool) -> float:
        settled = self.whites.get(depth.kind)
        # Training integers that stayed within 8 bits say nothing about the scale of a deeper file.
        if settled is None or (is_stored and depth.kind == INTEGERS and settled == 255):
            return depth.white
        # Callers give floats both from 0 to 1 and from 0 to 255, and a picture's range shows which it is.
        if depth.kind == FLOATS and (depth.white == 1 or (settled == 1 and depth.peak > BRIGHTEST_UNIT)):
            return depth.white
        return settled


def within_bytes(image: np.ndarray) -> np.ndarray:
    """Bring an image into 0 to 255 for a network. Values up to 1 are multiplied, and other ranges are stretched."""
    depth = Depth(FLOATS, float(image.min()), float(image.max()))
    if depth.is_signed or depth.peak > BYTE_PEAK:
        return ((image - depth.low) * (255 / (depth.peak - depth.low or 1))).astype(np.float32)
    if depth.peak <= 1:
        return narrowed(image * np.float32(255))
    return image
