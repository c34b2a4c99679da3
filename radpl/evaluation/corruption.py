"""Seeded corruption of the training or the test samples of a split."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import numpy as np

from radpl.errors import RadplError
from radpl.images.given import holds_images
from radpl.images.pixels import conform
from radpl.images.sequence import Images, Source

Kind = Literal["noise", "occlusion", "photo", "outliers", "labels"]


@dataclass(frozen=True)
class Corruption:
    """A kind of corruption, its level, and the side of the split that it applies to.

    For outliers and wrong labels, ``level`` is the share of the samples that are affected. For the other kinds it is
    the share of each sample's values.
    """

    kind: Kind
    level: float
    side: Literal["train", "test"] = "train"

    def __str__(self) -> str:
        return f"{self.kind}:{self.level:g}:{self.side}"

    @property
    def damage(self) -> tuple[str, float] | None:
        """The kind and level to pass to ``damaged``, or None if only labels change. An outlier is all noise."""
        if self.kind == "labels":
            return None
        return ("noise", 1.0) if self.kind == "outliers" else (self.kind, self.level)

    def hit(self, rows: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
        """Return those of ``rows`` that are corrupted."""
        if self.kind in ("outliers", "labels"):
            return rng.permutation(rows)[: round(self.level * len(rows))]
        return rows


def wrong_labels(labels: np.ndarray, rows: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
    """Return a copy of ``labels`` in which each of ``rows`` has another class, drawn uniformly."""
    classes, indices = np.unique(labels, return_inverse=True)
    indices[rows] += rng.randint(1, len(classes), len(rows))
    return classes[indices % len(classes)]


def damaged(samples: Any, kind: str, level: float, seed: int) -> Any:
    """Return the images or rows with a share of each one's values replaced.

    The ``kind`` is "noise" for scattered values, "occlusion" for a block of noise, or "photo" for a block of a
    photograph.
    """
    if kind == "photo" and not holds_images(samples):
        raise RadplError("a photograph can only cover images, and these are rows; if they are pixels, give image_shape")

    def one(index: int, side: int | None = None) -> np.ndarray:
        rng, sample = np.random.RandomState([seed, index]), np.asarray(samples[index])
        if kind == "noise":
            is_hit = rng.random_sample(sample.shape[:2]) < level
        else:
            plane: tuple[int, ...] = sample.shape[:2]
            is_hit = np.zeros(plane, dtype=bool)
            sides = [round(length * level ** (1 / is_hit.ndim)) for length in plane]
            corner = [rng.randint(whole - side + 1) for whole, side in zip(plane, sides, strict=True)]
            is_hit[tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))] = True
        low, high = (0, 256) if sample.dtype == np.uint8 else (sample.min(), sample.max())
        result = sample.copy()
        if kind != "photo":
            result[is_hit] = rng.uniform(low, high, result[is_hit].shape)
        elif is_hit.any():
            patch = _photograph((*sides, *sample.shape[2:]), rng).reshape(result[is_hit].shape)
            result[is_hit] = low + (high - low) * (patch / 256)
        return result

    if holds_images(samples):
        return Images([Source(partial(one, index)) for index in range(len(samples))])
    return np.stack([one(index) for index in range(len(samples))])


def _photograph(shape: tuple[int, ...], rng: np.random.RandomState) -> np.ndarray:
    """Return a random square from one of scikit-learn's two sample photographs, resized to ``shape``."""
    photograph = _photographs()[rng.randint(2)]
    height, width = photograph.shape[:2]
    side = rng.randint(height // 2, height + 1)
    top, left = rng.randint(height - side + 1), rng.randint(width - side + 1)
    return conform(photograph[top : top + side, left : left + side], shape)


@cache
def _photographs() -> list[np.ndarray]:
    from sklearn.datasets import load_sample_images  # slow to import, and seldom needed

    return load_sample_images().images
