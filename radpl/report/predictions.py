"""The page of a model's predictions. The doubtful ones come first, each beside the training images behind it."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radpl._utils.atomic import write_text
from radpl.datasets.files.members import natural_key
from radpl.errors import RadplError
from radpl.evaluation.training_images import find_training_images
from radpl.images.given import as_images, holds_images
from radpl.images.sequence import Images, Source
from radpl.model import Model
from radpl.report.gallery import as_jpeg, page_thumbnail, side_for
from radpl.report.heat import drawn_heat_maps, why_no_heat_maps
from radpl.report.html import render
from radpl.storage.training_set import TrainingSet

#: A prediction is doubtful if its probability or its familiarity is below these.
DOUBTFUL_PROBABILITY, DOUBTFUL_FAMILIARITY = 0.8, 0.05
#: The page shows at most this many samples of each kind. The confident ones are shared evenly among the classes.
MAX_REJECTED, MAX_DOUBTFUL, MAX_CONFIDENT = 200, 400, 400
#: However many classes there are, each may show this many confident predictions.
MIN_PER_CLASS = 5
#: The longer side of a sample's image, in pixels.
SIDE = 320


@dataclass(frozen=True, eq=False)
class Prediction:
    #: The sample's row in the table of predictions, by column.
    fields: dict[str, Any]
    #: What its section is sorted by: the probability, or the familiarity if the sample was rejected.
    confidence: float
    #: The sample's image, or None if it is not an image.
    jpeg: bytes | None
    #: Where that image is read from again for its heat map, which is made only if the page still shows it in the end.
    image: Source | None
    #: The rows of the training samples that contribute most to its reconstruction, each with its share.
    sources: dict[int, float]


@dataclass
class Section:
    """Counts the predictions of one kind, and keeps the ``limit`` least confident of them."""

    limit: int
    count: int = 0
    shown: list[Prediction] = field(default_factory=list)

    def entering(self, rows: list[int], confidence: np.ndarray) -> list[int]:
        """Return the rows that are among the least confident so far."""
        kept = [prediction.confidence for prediction in self.shown]
        ranked = sorted(rows, key=lambda row: confidence[row])
        return [row for rank, row in enumerate(ranked) if bisect(kept, confidence[row]) + rank < self.limit]

    def add(self, count: int, entering: Iterable[Prediction]) -> None:
        self.count += count
        self.shown = sorted([*self.shown, *entering], key=lambda prediction: prediction.confidence)[: self.limit]


class PredictionsPage:
    """Collects predictions batch by batch, and keeps only those that the page will show."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rejected, self.doubtful = Section(MAX_REJECTED), Section(MAX_DOUBTFUL)
        per_class = max(MAX_CONFIDENT // len(model.classes_), MIN_PER_CLASS)
        #: The confident predictions, by predicted label.
        self.confident: dict[Any, Section] = defaultdict(lambda: Section(per_class))
        #: The reason why no training samples can be shown, if there is one.
        self.obstacle: str | None = None

    def add(self, samples: Any, table: pd.DataFrame) -> None:
        """Add a batch. ``table`` holds the predictions with their scores, and the samples' names as ``sample``."""
        confidence = np.where(table.label.isna(), table.familiarity, table.probability)
        sections = self._rows_by_section(table)
        entering = [section.entering(rows, confidence) for section, rows in sections]
        shown_rows = [row for rows in entering for row in rows]
        predictions = self._predictions(samples, table, confidence, shown_rows)
        for (section, rows), own in zip(sections, entering, strict=True):
            section.add(len(rows), [predictions[row] for row in own])

    def write(self, path: Path, name: str, training_paths: Sequence[Path], caveats: list[str]) -> str | None:
        """Write the page, and return a warning if training images are missing from it."""
        origin = self.model.trained_on or TrainingSet()
        sections = [self.rejected, self.doubtful, *self.confident.values()]
        wanted = {row for section in sections for prediction in section.shown for row in prediction.sources}
        jpegs = self._training_jpegs(origin, wanted, training_paths or self.model.training_places())
        warning = self.obstacle
        if self.model.intake and (n_missing := len(wanted) - len(jpegs)):
            warning = f"{n_missing} training images were not found; name their folder with --training-images"
            if not origin.digests:
                warning = "this model does not list its training images, as one from `radpl fit` does, so none is shown"
        why_no_maps = why_no_heat_maps(self.model)
        page = render(
            "predictions.html",
            name=name,
            n_samples=sum(section.count for section in sections),
            rejected=self.rejected,
            doubtful=self.doubtful,
            confident=sorted(self.confident.items(), key=lambda item: natural_key(str(item[0]))),
            min_probability=DOUBTFUL_PROBABILITY,
            min_familiarity=DOUBTFUL_FAMILIARITY,
            has_images=any(prediction.jpeg for section in sections for prediction in section.shown),
            heat_maps={} if why_no_maps else heat_map_jpegs(self.model, sections),
            why_no_maps=why_no_maps,
            has_sets=any("labels" in prediction.fields for section in sections for prediction in section.shown),
            training_names={row: origin.names[row] if origin.names else f"training sample {row}" for row in wanted},
            training_jpegs=jpegs,
            caveats=[*caveats, warning] if warning else caveats,
        )
        write_text(path, page.encode(errors="replace").decode())
        return warning

    def _rows_by_section(self, table: pd.DataFrame) -> list[tuple[Section, list[int]]]:
        rejected, doubtful, confident = [], [], defaultdict(list)
        is_doubtful = (table.probability < DOUBTFUL_PROBABILITY) | (table.familiarity < DOUBTFUL_FAMILIARITY)
        for row, (label, has_doubt) in enumerate(zip(table.label, is_doubtful, strict=True)):
            if pd.isna(label):
                rejected.append(row)
            elif has_doubt:
                doubtful.append(row)
            else:
                confident[label].append(row)
        by_class = [(self.confident[label], rows) for label, rows in confident.items()]
        return [(self.rejected, rejected), (self.doubtful, doubtful), *by_class]

    def _predictions(
        self, samples: Any, table: pd.DataFrame, confidence: np.ndarray, rows: list[int]
    ) -> dict[int, Prediction]:
        """Return what the page shows of each of these rows."""
        if not rows:
            return {}
        pictures: Sequence[tuple[bytes | None, Source | None]]
        if holds_images(samples):
            chosen = as_images(samples)[np.array(rows)]
            pictures = pictured(chosen)
        else:
            chosen, pictures = samples[rows], [(None, None)] * len(rows)
        return {
            row: Prediction(dict(table.iloc[row]), confidence[row], jpeg, image, sources)
            for row, (jpeg, image), sources in zip(rows, pictures, self._sources(chosen), strict=True)
        }

    def _sources(self, samples: Any) -> list[dict[int, float]]:
        try:
            indices, shares = self.model.classifier.rebuilding_samples(self.model.inputs(samples))
        except RadplError as error:
            self.obstacle = str(error)
            return [{} for _ in range(len(samples))]
        return [
            {row: share for row, share in zip(own_rows, own_shares, strict=True) if row >= 0}
            for own_rows, own_shares in zip(indices.tolist(), shares.tolist(), strict=True)
        ]

    def _training_jpegs(self, origin: TrainingSet, rows: set[int], paths: Iterable[Path]) -> dict[int, bytes]:
        """Return a thumbnail of each of these training images that can still be found."""
        if not (self.model.intake and origin.digests):
            return {}
        wanted, found = {origin.digests[row] for row in rows}, dict[str, bytes]()
        side = side_for(len(wanted))
        for images in find_training_images(self.model, wanted, paths):
            for digest, image in zip(images.digests(), images.reduced(side), strict=True):
                found[digest] = as_jpeg(page_thumbnail(image, side))
        return {row: found[origin.digests[row]] for row in sorted(rows) if origin.digests[row] in found}


def pictured(images: Images) -> list[tuple[bytes, Source]]:
    """Return a thumbnail of each image, and where the image is read from."""
    jpegs = [as_jpeg(page_thumbnail(image, SIDE)) for image in images.reduced(SIDE)]
    return list(zip(jpegs, images.sources, strict=True))


def heat_map_jpegs(model: Model, sections: list[Section]) -> dict[Prediction, bytes]:
    """Return the heat map of each image that is shown. That of a rejected image is for the nearest class."""
    images = {each: each.image for section in sections for each in section.shown if each.image}
    if not images:
        return {}
    pictures = drawn_heat_maps(model, Images(list(images.values())), SIDE)
    return {each: as_jpeg(page_thumbnail(picture, SIDE)) for each, picture in zip(images, pictures, strict=True)}
