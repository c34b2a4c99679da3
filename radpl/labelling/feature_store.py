"""The features of the images that have been read so far, in memory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.utils import gen_batches

from radpl._utils.gram import unit_rows
from radpl.features.bank import CandidateRows, FeatureBank
from radpl.images.scale import Scale
from radpl.solvers.kernel.name_prior import cosines

#: This many images at a time are compared with texts, which bounds the memory.
COMPARED_IMAGES = 1000


class FeatureStore:
    """One thread adds images while others read. An image counts as read only once all of its blocks are stored."""

    def __init__(self, n_images: int) -> None:
        self.is_read = np.zeros(n_images, bool)
        self.is_damaged = np.zeros(n_images, bool)
        #: A matrix for each block, in half precision. Its rows have unit length, as the kernel scales them anyway.
        self._matrices: dict[str, np.ndarray] = {}
        #: The names, the network and the scale of the blocks, without any images.
        self._kind: CandidateRows | None = None

    def add(self, rows: Sequence[int], blocks: CandidateRows) -> None:
        """Extract and keep the blocks of these images."""
        for name, matrix in blocks.by_name(blocks.names).items():
            if name not in self._matrices:
                self._matrices[name] = np.zeros((len(self.is_read), matrix.shape[1]), np.float16)
            self._matrices[name][rows] = unit_rows(matrix)
        self._kind = replace(blocks, blocks=[], images=None)
        self.is_read[rows] = True

    @property
    def scale(self) -> Scale:
        """The scale of the pixels, by which images of more than 8 bits are shown."""
        return Scale() if self._kind is None else self._kind.intake.scale

    @property
    def text_block(self) -> str | None:
        """The block that texts are compared with. It is None if the network reads no text, or no image is read yet."""
        return None if self._kind is None else self._kind.network.text_block

    def text_features(self, texts: list[str]) -> np.ndarray:
        """Return a row for each text. This may have to load the network."""
        assert self._kind is not None
        return self._kind.network.text_features(texts, [], self._kind.device)

    def similarities(self, rows: Sequence[int], embeddings: np.ndarray) -> np.ndarray:
        """Return the cosine similarity of each of these images with each row of ``text_features``."""
        assert self.text_block is not None
        matrix, batches = self._matrices[self.text_block], gen_batches(len(rows), COMPARED_IMAGES)
        return np.concatenate([cosines(matrix[rows[batch]], embeddings) for batch in batches])

    def bank(self, names: list[str]) -> FeatureBank:
        """Return a bank that extracts the named blocks as they were extracted for this store."""
        assert self._kind is not None
        return FeatureBank(names, self._kind.intake, self._kind.network)

    def blocks(self, rows: Sequence[int]) -> CandidateRows:
        """Return all the blocks of some images that have been read."""
        assert self._kind is not None
        values = self.select(rows, self._kind.names)
        return CandidateRows.of(values, self._kind.names, self._kind.intake, self._kind.network)

    def select(self, rows: Sequence[int], names: list[str]) -> np.ndarray:
        """Return a row for each of these images, with the named blocks side by side."""
        return np.hstack([self._matrices[name][rows] for name in names], dtype=np.float32)
