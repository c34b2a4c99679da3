"""The page of a model's answers: by class, the least sure first, each beside the training images that rebuild it."""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radpl._utils.atomic import write_text
from radpl.datasets.load import unlabelled_parts
from radpl.datasets.members import natural_key
from radpl.datasets.previews import thumbnail
from radpl.errors import RadplError
from radpl.images.given import as_images, holds_images
from radpl.model import Model
from radpl.report.gallery import Card
from radpl.report.html import render
from radpl.storage.training_set import TrainingSet

#: The page holds about this many answers, shared evenly among the classes, and at least the second number of each.
MAX_ANSWERS, MIN_PER_CLASS = 1000, 5
#: In pixels.
SIDE, TRAINING_SIDE = 128, 72
PART_IMAGES = 256


@dataclass(frozen=True)
class Answer:
    #: The probability, or for a rejected sample the familiarity.
    sureness: float
    card: Card
    #: The training samples that rebuild it most, each with its share.
    reasons: dict[int, float]


@dataclass
class AnswersPage:
    """Takes answers a part at a time, and keeps only those that it will show. The label of the rejected is None."""

    model: Model
    counts: Counter[Any] = field(default_factory=Counter)
    shown: dict[Any, list[Answer]] = field(default_factory=lambda: defaultdict(list))
    #: Why no training samples can be shown, if none can.
    obstacle: str | None = None

    @property
    def _limit(self) -> int:
        return max(MAX_ANSWERS // len(self.model.classes_), MIN_PER_CLASS)

    def add(self, samples: Any, table: pd.DataFrame) -> None:
        """``table`` has the model's answers for the samples, and their names as ``sample``."""
        self.counts.update(table.label)
        sureness = np.where(table.label.isna(), table.familiarity, table.probability)
        if not len(rows := self._entering(list(table.label), sureness)):
            return
        thumbnails: Sequence[np.ndarray | None]
        if holds_images(samples):
            chosen = as_images(samples)[rows]
            thumbnails = [thumbnail(image, SIDE) for image in chosen.reduced(2 * SIDE)]
        else:
            chosen, thumbnails = samples[rows], [None] * len(rows)
        for row, picture, reasons in zip(rows, thumbnails, self._reasons(chosen), strict=True):
            answer = table.iloc[row]
            card = Card(answer["sample"], _lines(answer), picture)
            self.shown[answer.label].append(Answer(sureness[row], card, reasons))
        for answers in self.shown.values():
            answers.sort(key=lambda answer: answer.sureness)
            del answers[self._limit :]

    def write(self, path: Path, name: str, training_paths: Sequence[Path], caveats: list[str]) -> str | None:
        """Returns a warning if training images are missing from the page."""
        origin = self.model.trained_on or TrainingSet()
        wanted = {row for answers in self.shown.values() for answer in answers for row in answer.reasons}
        pictures = self._training_pictures(origin, wanted, training_paths or self.model.training_places())
        warning = self.obstacle
        if self.model.intake and (n_missing := len(wanted) - len(pictures)):
            warning = f"{n_missing} training images were not found; name their folder with --training-images"
            if not origin.digests:
                warning = "the model does not name its training images; one from `radpl fit` does"
        names = {row: origin.names[row] if origin.names else f"training sample {row}" for row in wanted}
        labels = sorted(self.counts, key=lambda label: (label is not None, natural_key(str(label))))
        page = render(
            "answers.html",
            name=name,
            sections=[(label, self.counts[label], self.shown[label]) for label in labels],
            training={row: Card(names[row], [], pictures.get(row)) for row in wanted},
            caveats=[*caveats, *filter(None, [warning])],
        )
        write_text(path, page.encode(errors="replace").decode())
        return warning

    def _entering(self, labels: list[Any], sureness: np.ndarray) -> np.ndarray:
        """The rows that are among the least sure of their class so far."""
        rivals = {label: [answer.sureness for answer in self.shown[label]] for label in set(labels)}
        entering, n_entered = [], Counter[Any]()
        for row in np.argsort(sureness, kind="stable"):
            label = labels[row]
            if bisect(rivals[label], sureness[row]) + n_entered[label] < self._limit:
                entering.append(row)
                n_entered[label] += 1
        return np.array(entering, dtype=int)

    def _reasons(self, samples: Any) -> list[dict[int, float]]:
        try:
            indices, shares = self.model.classifier.rebuilding_samples(self.model.inputs(samples))
        except RadplError as error:
            self.obstacle = str(error)
            return [{} for _ in range(len(samples))]
        return [
            {row: share for row, share in zip(*own, strict=True) if row >= 0}
            for own in zip(indices.tolist(), shares.tolist(), strict=True)
        ]

    def _training_pictures(self, origin: TrainingSet, rows: set[int], paths: Iterable[Path]) -> dict[int, np.ndarray]:
        """Found by their content, so that a file may have moved, and one that has changed is not shown."""
        if not (self.model.intake and origin.digests):
            return {}
        wanted, found = {origin.digests[row] for row in rows}, dict[str, np.ndarray]()
        for path in paths:
            if len(found) == len(wanted):
                break
            with suppress(RadplError):  # it may be gone
                for part in unlabelled_parts(path, prod(self.model.input_shape), PART_IMAGES, skip_bad=True):
                    images = as_images(part.images or []).reduced(2 * TRAINING_SIDE)
                    for index, digest in enumerate(images.digests()):
                        if digest in wanted:
                            found[digest] = thumbnail(images[index], TRAINING_SIDE)
                    if len(found) == len(wanted):
                        break
        return {row: found[origin.digests[row]] for row in rows if origin.digests[row] in found}


def _lines(answer: pd.Series) -> list[str]:
    familiarity = f"familiarity {answer.familiarity:.2f}"
    if answer.label is None:
        return [familiarity]
    lines = [f"{answer.probability:.0%} sure", f"else {answer.runner_up}", familiarity]
    if "labels" in answer:
        lines.append(f"set: {', '.join(map(str, answer.labels))}")
    return lines
