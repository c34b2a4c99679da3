"""The workers that compute the features which are not in the cache."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple, Protocol

import numpy as np

from radpl.features.extraction.extractor import BatchFunction, Extractor


class Computed(NamedTuple):
    """The features of a batch of images, and the extractor's hash of the machine that computed them."""

    rows: list[np.ndarray]
    machine: str


class Workers(Protocol):
    def machines(self, extractor: Extractor) -> list[str]:
        """Return the extractor's hash of each kind of machine that the workers run on."""

    @property
    def n_remote_batches(self) -> int:
        """Return how many batches it takes to keep the remote workers busy, or 0 if there are none."""

    def rows(self, extractor: Extractor, images: list[np.ndarray]) -> Computed:
        """Return the features of images that are already resized. Several threads call this at once."""


class CallingThread:
    """The default workers: each thread computes its own batch."""

    n_remote_batches = 0

    def machines(self, extractor: Extractor) -> list[str]:
        return [extractor.machine()]

    def rows(self, extractor: Extractor, images: list[np.ndarray]) -> Computed:
        return rows_of(extractor.load(), extractor.machine, images)


def rows_of(function: BatchFunction, machine: Callable[[], str], images: list[np.ndarray]) -> Computed:
    return Computed([row.ravel().astype(np.float32, copy=False) for row in function(images)], machine())


#: The workers of a cluster, if a command has started or joined one.
cluster: ContextVar[Workers | None] = ContextVar("cluster", default=None)
