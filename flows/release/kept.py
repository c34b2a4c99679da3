"""Copies of held-out samples, so that a champion's holdout can judge even after it has left the data set."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np

from radpl._utils.atomic import write_bytes
from radpl._utils.digest import array_digest, bytes_digest
from radpl.datasets.images.encoded import file_of
from radpl.images.given import as_images
from radpl.images.sequence import Source
from radpl.release.evaluation_set import EvaluationSet, SamplesByDigest


@dataclass(frozen=True)
class KeptSamples:
    """A folder of samples, each named by its digest: an image file as it was, or an array."""

    folder: Path

    def keep(self, evaluation_set: EvaluationSet) -> None:
        for digest, sample in evaluation_set.by_digest().items():
            if self._sample(digest) is None:
                write_bytes(self.folder / digest, _content(sample))

    def read(self, digests: Iterable[str]) -> SamplesByDigest:
        """Return those of the samples that are here and undamaged."""
        found = {digest: self._sample(digest) for digest in digests}
        return {digest: _as_source_or_row(sample) for digest, sample in found.items() if sample is not None}

    def _sample(self, digest: str) -> Path | np.ndarray | None:
        """Return a kept file or array, or None if it is missing or damaged."""
        path = self.folder / Path(digest).name
        with suppress(OSError, ValueError, EOFError):
            content = path.read_bytes()
            if bytes_digest(content) == digest:
                return path
            array = np.load(BytesIO(content), allow_pickle=False)
            if array_digest([array]) == digest:
                return array
        return None


def _as_source_or_row(sample: Path | np.ndarray) -> Source | np.ndarray:
    if isinstance(sample, Path) or sample.ndim > 1:
        return as_images([sample]).sources[0]
    return sample


def _content(sample: Source | np.ndarray) -> bytes:
    if isinstance(sample, Source) and (file := file_of(sample)):
        return file.read()
    np.save(stream := BytesIO(), sample.read(None) if isinstance(sample, Source) else sample)
    return stream.getvalue()
