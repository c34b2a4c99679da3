"""Who computes the rows that the cache lacks."""

from contextvars import ContextVar
from typing import Protocol

import numpy as np

from radpl.features.extraction.extractor import Extractor, ImageFunction, machine_digest


class Workers(Protocol):
    @property
    def machine(self) -> str:
        """The ``machine_digest`` of where they run."""

    @property
    def n_remote_batches(self) -> int:
        """How many batches keep the workers on other machines busy."""

    def rows(self, extractor: Extractor, images: list[np.ndarray]) -> list[np.ndarray]:
        """For images that have been shrunk. Several threads call it at once."""


class CallingThread:
    n_remote_batches = 0

    @property
    def machine(self) -> str:
        return machine_digest()

    def rows(self, extractor: Extractor, images: list[np.ndarray]) -> list[np.ndarray]:
        return rows_of(extractor.load(), images)


def rows_of(function: ImageFunction, images: list[np.ndarray]) -> list[np.ndarray]:
    return [function(image).ravel().astype(np.float32, copy=False) for image in images]


#: The commands set this to a cluster's workers.
cluster: ContextVar[Workers | None] = ContextVar("cluster", default=None)
