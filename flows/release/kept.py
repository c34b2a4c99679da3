"""Copies of held-out samples, so that a champion's holdout can judge even after it has left the data set."""

from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.atomic import write_bytes
from radpl._utils.digest import array_digest, bytes_digest
from radpl.datasets.encoded_images import file_of
from radpl.images.given import as_images, holds_images
from radpl.images.sequence import Source
from radpl.release.gate import Exam
from radpl.training_set import TrainingSet


@dataclass(frozen=True)
class KeptSamples:
    """Each is named by its digest: a file as it was, or an array."""

    folder: Path

    def keep(self, exam: Exam) -> None:
        samples = as_images(exam.samples).sources if holds_images(exam.samples) else exam.samples
        for digest, sample in zip(exam.holdout.digests, samples, strict=True):
            if self._sample(digest) is None:
                write_bytes(self.folder / digest, _content(sample))

    def exam_of(self, origin: TrainingSet | None) -> Exam | None:
        """A model's holdout, as far as it is here, with the labels that it had then."""
        if origin is None or (holdout := origin.holdout) is None:
            return None
        found = {row: self._sample(digest) for row, digest in enumerate(holdout.digests)}
        found = {row: sample for row, sample in found.items() if sample is not None}
        if not found:
            return None
        samples: Any = list(found.values())
        samples = as_images(samples) if holds_images(samples) else np.stack(samples)
        title = "samples of the champion's holdout, with their labels of that time"
        return Exam(holdout.subset(found), samples, title)

    def _sample(self, digest: str) -> Path | np.ndarray | None:
        """None if it is missing or damaged."""
        path = self.folder / Path(digest).name
        with suppress(OSError, ValueError, EOFError):
            content = path.read_bytes()
            if bytes_digest(content) == digest:
                return path
            array = np.load(BytesIO(content), allow_pickle=False)
            if array_digest([array]) == digest:
                return array
        return None


def _content(sample: Source | np.ndarray) -> bytes:
    if isinstance(sample, Source) and (file := file_of(sample)):
        return file.read()
    np.save(stream := BytesIO(), sample.read(None) if isinstance(sample, Source) else sample)
    return stream.getvalue()
