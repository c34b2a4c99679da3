"""Seeded damage to the training or the test side of a split."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from radpl._utils.imaging import MappedImages
from radpl.features.stage import is_flat


@dataclass(frozen=True)
class Corruption:
    """``level`` is a share: of each sample's values for noise and occlusion, of the samples for the others."""

    kind: Literal["noise", "occlusion", "outliers", "labels"]
    level: float
    side: Literal["train", "test"] = "train"

    def __str__(self) -> str:
        return f"{self.kind}:{self.level:g}:{self.side}"

    @property
    def damage(self) -> tuple[str, float] | None:
        """What ``damaged`` does to a sample that is hit; an outlier is noise throughout."""
        if self.kind == "labels":
            return None
        return ("noise", 1.0) if self.kind == "outliers" else (self.kind, self.level)

    def hit(self, rows: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
        """Which of a side's ``rows`` are corrupted."""
        if self.kind in ("noise", "occlusion"):
            return rows
        return rng.permutation(rows)[: round(self.level * len(rows))]


def wrong_labels(labels: np.ndarray, rows: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
    """A copy of ``labels`` in which each of ``rows`` has another class, drawn evenly."""
    classes, indices = np.unique(labels, return_inverse=True)
    indices[rows] += rng.randint(1, len(classes), len(rows))
    return classes[indices % len(classes)]


def damaged(samples: Any, kind: str, level: float, seed: int) -> Any:
    """Every image or row with a share of its values redrawn evenly: scattered ("noise") or in one block."""

    def one(index: int) -> np.ndarray:
        rng, sample = np.random.RandomState([seed, index]), np.asarray(samples[index])
        if kind == "noise":
            is_hit = rng.random_sample(sample.shape[:2]) < level
        else:
            plane: tuple[int, ...] = sample.shape[:2]
            is_hit = np.zeros(plane, dtype=bool)
            sides = [round(side * level ** (1 / is_hit.ndim)) for side in plane]
            corner = [rng.randint(whole - side + 1) for whole, side in zip(plane, sides, strict=True)]
            is_hit[tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))] = True
        low, high = (0, 256) if sample.dtype == np.uint8 else (sample.min(), sample.max())
        result = sample.copy()
        result[is_hit] = rng.uniform(low, high, result[is_hit].shape)
        return result

    results = MappedImages(one, len(samples))
    return np.stack(results) if is_flat(samples) else results
