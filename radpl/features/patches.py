"""The features of each patch of an image, from DINOv2's tokens. They go through the feature cache."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil, sqrt
from pathlib import Path

import numpy as np
from sklearn.utils import gen_batches

from radpl._utils.digest import digest
from radpl._utils.gram import unit_rows
from radpl._utils.progress import untracked
from radpl.features.extraction.batches import extract_all
from radpl.features.extraction.extractor import BatchFunction, Extractor, columns_of, one_by_one
from radpl.features.networks.dinov2 import Dinov2, TokenReader, resized
from radpl.features.networks.dinov2_graph import PATCH
from radpl.images.sequence import Images
from radpl.solvers.anomaly.dictionary import Patches

#: The depths, in twelfths of the network's blocks, whose tokens make up half of a patch's features. The last block's
#: make up the other half. The middle blocks see texture and shape, and the last one sees what a thing is.
MIDDLE_DEPTHS = (6, 8, 10)
#: The patches of this many images are in memory at once.
BATCH_IMAGES = 32


def grid_for(size: tuple[int, ...], n_patches: int) -> tuple[int, int]:
    """Return the patches down and across an image that keep its proportions, and are about ``n_patches`` in all."""
    height, width = size[:2]
    down, across = (
        min(max(round(sqrt(n_patches * ratio)), 1), n_patches) for ratio in (height / width, width / height)
    )
    return down, across


@dataclass(frozen=True)
class PatchBank:
    """Extracts the patches of images of any sizes."""

    network: Dinov2
    n_patches: int
    n_jobs: int | None
    #: Folders in which the network's weights are looked for first.
    search_paths: list[Path]

    def batches(self, images: Images, advance: Callable[[int], None]) -> Iterator[list[Patches]]:
        """Yield the patches of the images in order, a batch at a time. ``advance`` is told of each batch once used."""
        extractor = self._extractor()
        # A photograph is decoded at no less than twice the size that the network sees, which keeps its fine detail.
        reduced = images.reduced(2 * PATCH * ceil(sqrt(self.n_patches)))
        for batch in gen_batches(len(images), BATCH_IMAGES):
            with untracked():
                found = extract_all(reduced[np.r_[batch]], [extractor], extractor.columns, self.n_jobs)
            yield [Patches(each["tokens"].reshape(*each["grid"].astype(int), -1), each["whole"]) for each in found]
            advance(len(found))

    def _extractor(self) -> Extractor:
        network = self.network
        network.checkpoint.find(network.name, self.search_paths)  # report missing weights even if all rows are cached
        blocks = (*(network.depth * twelfths // 12 for twelfths in MIDDLE_DEPTHS), network.depth)
        columns = columns_of({"grid": 2, "whole": network.width}) | {"tokens": slice(2 + network.width, None)}

        def load() -> BatchFunction:
            return one_by_one(partial(_row, network.token_reader(self.search_paths, blocks)))

        key = digest(network.tokens_digest(blocks), "patches", self.n_patches)
        return Extractor(key, columns, partial(on_grid, n_patches=self.n_patches), load)


def on_grid(image: np.ndarray, n_patches: int) -> np.ndarray:
    """Resize an image to a whole number of patches."""
    down, across = grid_for(image.shape, n_patches)
    return resized(image, (PATCH * down, PATCH * across))


def _row(reader: TokenReader, image: np.ndarray) -> np.ndarray:
    """Return the grid, the class token and the features of each patch, side by side."""
    tokens = reader(image)
    n_blocks, down, across, width = tokens.patches.shape
    *middle, last = tokens.patches.reshape(n_blocks, -1, width)
    features = unit_rows(unit_rows(np.sum(middle, axis=0)) + unit_rows(last))
    return np.concatenate([[down, across], unit_rows(tokens.class_tokens[-1:])[0], features.ravel()], dtype=np.float32)
