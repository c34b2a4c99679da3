"""What a report needs of the raw samples once they have become features: names, thumbnails and duplicates."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.atomic import atomic_write
from radpl._utils.digest import array_digest
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.datasets.dataset import Dataset
from radpl.images.given import as_images
from radpl.images.pixels import resize, to_colour
from radpl.images.scale import within_bytes

#: A large set gets smaller thumbnails, to stay near this many bytes.
SIDES, TOTAL_BYTES = (16, 96), 50_000_000


@dataclass(frozen=True)
class Previews:
    names: list[str]
    #: For each sample, the index of the first sample with the same values. That is its own, unless it is a duplicate.
    originals: np.ndarray
    #: Square uint8 images, or None if the samples are not images.
    thumbnails: np.ndarray | None = None
    #: A digest of each sample's content. Version 1 of the feature files did not store them.
    digests: list[str] | None = None

    @classmethod
    def of(cls, dataset: Dataset) -> "Previews":
        # A file name need not be valid Unicode.
        names = [name.encode(errors="replace").decode() for name in dataset.names]
        digests = dataset.as_training_set.digests
        if dataset.images is None or dataset.image_shape is None:
            return cls(names, _firsts(digests), None, digests)
        side = min(int(np.clip(np.sqrt(TOTAL_BYTES / 3 / len(names)), *SIDES)), max(dataset.image_shape[:2]))
        images, thumbnails = (
            as_images(dataset.images).reduced(4 * side),
            np.empty((len(names), side, side, 3), np.uint8),
        )
        with track("Making thumbnails", len(names)) as advance:

            def look(index: int) -> str:
                image = images[index]
                thumbnails[index] = thumbnail(image, side)
                advance(1)
                return array_digest([image])

            # Two files with the same pixels are copies, whatever else is in them.
            looks = map_threads(look, range(len(names)), -1 if max(dataset.image_shape) > 256 else 1)
        is_grey = bool((thumbnails == thumbnails[..., :1]).all())
        return cls(names, _firsts(looks), thumbnails[..., 0].copy() if is_grey else thumbnails, digests)

    def save(self, path: Path) -> None:
        pictures: dict[str, Any] = {} if self.thumbnails is None else {"thumbnails": self.thumbnails}
        with atomic_write(path) as stream:
            names = np.frombuffer(json.dumps(self.names).encode(), np.uint8)  # an array of text pads every name
            np.savez(
                stream, names=names, originals=self.originals, digests=np.array(self.digests or [], "S"), **pictures
            )

    @classmethod
    def load(cls, path: Path) -> "Previews":
        with np.load(path) as arrays:
            digests = arrays["digests"].astype(str).tolist() if "digests" in arrays else None
            return cls(json.loads(arrays["names"].tobytes()), arrays["originals"], arrays.get("thumbnails"), digests)


def _firsts(digests: list[str]) -> np.ndarray:
    _, firsts, groups = np.unique(digests, return_index=True, return_inverse=True)
    return firsts[groups].astype(np.int64)


def thumbnail(image: np.ndarray, side: int) -> np.ndarray:
    """Fit the whole image, in colour, into the middle of a white square."""
    image = image if image.dtype == np.uint8 else within_bytes(image)
    height, width = (max(round(length * side / max(image.shape[:2])), 1) for length in image.shape[:2])
    square, top, left = np.full((side, side, 3), 255, np.uint8), (side - height) // 2, (side - width) // 2
    square[top : top + height, left : left + width] = to_colour(resize(image, (height, width))).clip(0, 255)
    return square
