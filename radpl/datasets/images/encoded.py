"""Decoding image files into a data set, whose images need not all fit in memory."""

import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from radpl._utils.digest import bytes_digest
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.files.members import Member
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError
from radpl.images.decoding import CHECKING_SIDE, check_file_size, decode
from radpl.images.large import room_for_file
from radpl.images.pixels import commonest_size
from radpl.images.scale import Depth, Scale
from radpl.images.sequence import Images, Source

#: Decoded images are kept up to this total; the rest are decoded again on access.
KEPT_BYTES = 256 * 2**20
#: Threads only slow down the reading of files smaller than this.
THREADED_BYTES = 10_000
MAX_NAMED_FILES = 50
#: How a folder's listing shows a byte of a name that is not UTF-8.
ESCAPED_BYTE = re.compile(r"\\x[89a-f][0-9a-f]")


@dataclass
class _File:
    """An image file, which returns the same pixels whether they were kept in memory or are decoded again."""

    member: Member
    kept: np.ndarray | None = None

    def content(self) -> bytes:
        check_file_size(self.member.size)
        return self.member.read()

    def __call__(self, side: int | None) -> np.ndarray:
        if self.kept is None or (side is not None and min(self.kept.shape[:2]) >= 2 * side):
            with room_for_file(self.member.size):
                return decode(str(self.member.path), self.content, side).pixels
        return self.kept

    def __reduce__(self) -> tuple[Any, ...]:
        return _File, (self.member,)


class _Checked(NamedTuple):
    source: Source
    is_blank: bool
    depth: Depth | None


def image_dataset(members: list[Member], labels: np.ndarray, options: ReadOptions, **per_sample: Any) -> Dataset:
    """Build a data set from image files. Each is decoded once now, so that all damaged files are found early."""
    found = _check(members)
    if causes := _causes(found):
        has_valid = len(causes) < len(found)
        if not (options.skip_bad and has_valid):
            raise RadplError(_broken_message(causes, can_skip=has_valid))
    return _dataset(members, found, labels, options, per_sample)


def image_batches(members: list[Member], options: ReadOptions, batch_size: int) -> Iterator[Dataset]:
    """Yield unlabelled sets of ``batch_size`` files each.

    After a damaged file no more are yielded, unless ``skip_bad`` is set. The remaining files are still checked, so that
    the error names all damaged ones.
    """
    n_valid, causes = 0, []
    for start in range(0, len(members), batch_size):
        batch = members[start : start + batch_size]
        found = _check(batch)
        causes += _causes(found)
        n_valid += len(found) - len(_causes(found))
        if causes and not options.skip_bad:
            continue
        yield _dataset(batch, found, np.array([]), options, {})
    if causes and not (options.skip_bad and n_valid):
        raise RadplError(_broken_message(causes, can_skip=n_valid > 0))


def image_files(dataset: Dataset) -> list[Member] | None:
    """Return the file of each sample, or None if the samples are not image files."""
    sources = dataset.images.sources if isinstance(dataset.images, Images) else []
    return list(filter(None, map(file_of, sources))) or None


def file_of(source: Source) -> Member | None:
    return source.read.member if isinstance(source.read, _File) else None


def _causes(found: list[_Checked | str]) -> list[str]:
    return [each for each in found if isinstance(each, str)]


def _dataset(
    members: list[Member], found: list[_Checked | str], labels: np.ndarray, options: ReadOptions, per_sample: Any
) -> Dataset:
    """Build the data set from the files that could be decoded."""
    broken = [row for row, each in enumerate(found) if isinstance(each, str)]
    valid = {row: each for row, each in enumerate(found) if not isinstance(each, str)}
    depths = [each.depth for each in valid.values() if each.depth]
    images = Images([each.source for each in valid.values()], scale := Scale.of(depths))
    sizes = [source.size or () for source in images.sources]
    notes = []
    for kind, white in scale.whites.items():
        count = sum(depth.kind == kind for depth in depths)
        if kind in scale.blacks:
            notes.append(f"stretched {count} images from the narrow range {scale.blacks[kind]:g}–{white:g} to 0–255")
        elif white != 255:
            notes.append(f"scaled {count} images from 0–{white:.0f} to 0–255")
    if blank := [str(members[row].path) for row, each in valid.items() if each.is_blank]:
        notes.append(f"{len(blank)} images are blank: {listed(blank)}")
    if garbled := next((member for member in members if ESCAPED_BYTE.search(str(member.path))), None):
        notes.append(f"names such as '{garbled.path}' are not UTF-8, and are shown with escapes; rename them")
    shape = commonest_size(sizes or [()])
    dataset = Dataset(
        target=labels,
        names=[str(member.path) for member in members],
        image_shape=(*shape, 3) if options.colour else shape,
        notes=notes,
        skipped_files=[(str(members[row].path), "damaged images") for row in broken],
        **per_sample,
    )
    return replace(dataset.subset(np.array(list(valid), int)), images=images)


def _check(members: list[Member]) -> list[_Checked | str]:
    """Decode each file, and return for each what was found, or else the reason why it cannot be read."""
    lock, room = threading.Lock(), KEPT_BYTES
    with track("Reading images", len(members)) as advance:

        def check(member: Member) -> _Checked | str:
            nonlocal room
            advance(1)
            file = _File(member)
            content = cache(file.content)
            try:
                with room_for_file(member.size):
                    pixels, size = decode(str(member.path), content, CHECKING_SIDE)
            except RadplError as error:
                return str(error)
            with lock:
                if pixels.shape[:2] == size and pixels.nbytes <= room:
                    file.kept = pixels
                    room -= pixels.nbytes
            is_blank = all((rows == pixels[0, 0]).all() for rows in (pixels[::16], pixels))
            source = Source(file, size, is_stored=True, digest=bytes_digest(content()))
            return _Checked(source, is_blank, Depth.of(pixels, is_stored=True))

        n_jobs = -1 if np.mean([member.size for member in members]) > THREADED_BYTES else 1
        return map_threads(check, members, n_jobs)


def _broken_message(causes: list[str], *, can_skip: bool) -> str:
    hint = f"; {option('skip_bad')} goes on without" if can_skip else ""
    if len(causes) == 1:
        return f"{causes[0]}{hint} it" if hint else causes[0]
    lines = [f"  {cause.removeprefix('cannot read the image ')}" for cause in causes[:MAX_NAMED_FILES]]
    if len(causes) > MAX_NAMED_FILES:
        lines.append(f"  and {len(causes) - MAX_NAMED_FILES} more")
    return "\n".join([f"cannot read {len(causes)} images{hint}{' them' if hint else ''}:", *lines])
