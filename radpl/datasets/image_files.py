"""Image files as a data set whose images need not fit in memory."""

import threading
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from radpl._utils.imaging import EncodedImages, byte_gain, commonest_size, narrowed
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.decoding import read_image
from radpl.datasets.members import Member
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError

#: Decoded images are kept up to this total; the rest are decoded again on access.
KEPT_BYTES = 256 * 2**20
#: A JPEG that can be halved and keep this side is only checked, at a fraction of its size, until it is used.
CHECKING_SIDE = 512
#: Threads only slow down the reading of files smaller than this.
THREADED_BYTES = 10_000
MAX_NAMED_FILES = 50


@dataclass
class _Reader:
    """Keeps the decoded images that fit in ``KEPT_BYTES``. An image is the same array whether it was kept or not."""

    members: list[Member]
    kept: dict[int, np.ndarray] = field(default_factory=dict)
    #: For the images that are not stored as bytes, the factor that brings each to the scale of 0 to 255.
    gains: dict[int, float] = field(default_factory=dict)

    def __call__(self, index: int, side: int | None) -> np.ndarray:
        pixels = self.kept.get(index)
        if pixels is None or (side is not None and min(pixels.shape[:2]) >= 2 * side):
            pixels = read_image(self.members[index], side).pixels
        return narrowed(pixels * self.gains[index]) if index in self.gains else pixels

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": {}}


class _Checked(NamedTuple):
    size: tuple[int, int]
    is_blank: bool
    #: The type and the largest value of an image that is not stored as bytes.
    depth: str | None
    peak: float


def image_dataset(members: list[Member], labels: np.ndarray, options: ReadOptions, **per_sample: Any) -> Dataset:
    """Decodes every file once, so that the damaged ones are all found before any work is done."""
    reader = _Reader(members)
    found = _check(reader)
    broken = {row: each for row, each in enumerate(found) if isinstance(each, str)}
    sound = {row: each for row, each in enumerate(found) if not isinstance(each, str)}
    if broken and not (options.skip_bad and sound):
        raise RadplError(_broken_message(list(broken.values()), can_skip=bool(sound)))
    notes = _set_gains(reader, sound)
    if blank := [str(members[row].path) for row, each in sound.items() if each.is_blank]:
        notes.append(f"{len(blank)} images are blank: {listed(blank)}")
    if guessed := next((member for member in members if member.is_name_guessed), None):
        notes.append(f"names such as '{guessed.path}' are not UTF-8; if that is garbled, name the {option('encoding')}")
    sizes = [each.size for each in sound.values()]
    shape = commonest_size(sizes)
    dataset = Dataset(
        target=labels,
        names=[str(member.path) for member in members],
        images=EncodedImages(reader, [sound[row].size if row in sound else shape for row in range(len(members))]),
        image_shape=(*shape, 3) if options.colour else shape,
        notes=[f"the commonest of {len(set(sizes))} sizes", *notes] if len(set(sizes)) > 1 else notes,
        skipped_files=[(str(members[row].path), "damaged images") for row in broken],
        **per_sample,
    )
    return dataset.subset(np.array(list(sound))) if broken else dataset


def _check(reader: _Reader) -> list[_Checked | str]:
    """What each file turned out to be, or why it cannot be read."""
    members, lock, room = reader.members, threading.Lock(), KEPT_BYTES
    with track("Reading images", len(members)) as advance:

        def check(index: int) -> _Checked | str:
            nonlocal room
            advance(1)
            try:
                pixels, size = read_image(members[index], CHECKING_SIDE)
            except RadplError as error:
                return str(error)
            with lock:
                if pixels.shape[:2] == size and pixels.nbytes <= room:
                    reader.kept[index] = pixels
                    room -= pixels.nbytes
            depth = None if pixels.dtype == np.uint8 else pixels.dtype.kind
            is_blank = all((rows == pixels[0, 0]).all() for rows in (pixels[::16], pixels))
            return _Checked(size, is_blank, depth, float(pixels.max()) if depth else 255.0)

        n_jobs = -1 if np.mean([member.size for member in members]) > THREADED_BYTES else 1
        return map_threads(check, range(len(members)), n_jobs)


def _set_gains(reader: _Reader, sound: dict[int, _Checked]) -> list[str]:
    """One factor for all the files of a type, or a dark image would be taken for one with fewer bits."""
    notes = []
    for depth in sorted({each.depth for each in sound.values() if each.depth}):
        rows = [row for row, each in sound.items() if each.depth == depth]
        gain = byte_gain(max(sound[row].peak for row in rows), is_float=depth == "f")
        reader.gains |= dict.fromkeys(rows, gain)
        if gain != 1:
            notes.append(f"scaled {len(rows)} images from 0–{255 / gain:.0f} to 0–255")
    return notes


def _broken_message(causes: list[str], *, can_skip: bool) -> str:
    hint = f"; {option('skip_bad')} goes on without" if can_skip else ""
    if len(causes) == 1:
        return f"{causes[0]}{hint} it" if hint else causes[0]
    lines = [f"  {cause.removeprefix('cannot read the image ')}" for cause in causes[:MAX_NAMED_FILES]]
    if len(causes) > MAX_NAMED_FILES:
        lines.append(f"  and {len(causes) - MAX_NAMED_FILES} more")
    return "\n".join([f"cannot read {len(causes)} images{hint}{' them' if hint else ''}:", *lines])
