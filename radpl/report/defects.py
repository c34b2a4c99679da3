"""The page of a detector's predictions: the most unusual images first, each with a map of where it is unusual."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radpl._utils.atomic import write_text
from radpl._utils.detector_labels import ANOMALOUS, NORMAL
from radpl.model import Model
from radpl.report.html import render
from radpl.report.predictions import Prediction, Section, heat_map_jpegs, pictured

#: The page shows at most this many images of each label.
LIMITS = {ANOMALOUS: 400, NORMAL: 200}


class DefectsPage:
    """Collects a detector's predictions batch by batch, and keeps only those that the page will show.

    With ``are_held_out``, they are those for its own good images. Those get no maps, as they are in its dictionary.
    """

    def __init__(self, model: Model, *, are_held_out: bool = False) -> None:
        self.model, self.are_held_out = model, are_held_out
        self.sections = {label: Section(limit) for label, limit in LIMITS.items()}

    def add(self, samples: Any, table: pd.DataFrame) -> None:
        """Add a batch. ``table`` holds the predictions with their scores, and the samples' names as ``sample``."""
        assert self.model.intake
        images, normality = self.model.intake.images(samples), -table.anomaly_score.to_numpy()
        for label, section in self.sections.items():
            rows = np.flatnonzero(table.label == label).tolist()
            entering = section.entering(rows, normality)
            shown = zip(entering, pictured(images[entering]), strict=True)
            section.add(len(rows), [Prediction(dict(table.iloc[row]), normality[row], *own, {}) for row, own in shown])

    def write(self, path: Path, name: str, training_paths: Sequence[Path], caveats: list[str]) -> None:
        """Write the page. It shows no training image, so ``training_paths`` is not used."""
        page = render(
            "defects.html",
            name=name,
            anomalous=self.sections[ANOMALOUS],
            normal=self.sections[NORMAL],
            are_held_out=self.are_held_out,
            false_alarms=self.model.classifier.false_alarms,
            heat_maps={} if self.are_held_out else heat_map_jpegs(self.model, list(self.sections.values())),
            caveats=caveats,
        )
        write_text(path, page.encode(errors="replace").decode())
