"""The workers that compute the features which are not in the cache."""

from contextvars import ContextVar
from typing import NamedTuple, Protocol

import numpy as np

from radpl.features.extraction.extractor import Extractor, ImageFunction, machine_digest


class Computed(NamedTuple):
    """The features of a batch of images, and the ``machine_digest`` of the machine that computed them."""

    rows: list[np.ndarray]
    machine: str


class Workers(Protocol):
    @property
    def machines(self) -> list[str]:
        """Return the ``machine_digest`` of each kind of machine that the workers run on."""

    @property
    def n_remote_batches(self) -> int:
        """Return how many batches it takes to keep the remote workers busy, or 0 if there are none."""

    def rows(self, extractor: Extractor, images: list[np.ndarray]) -> Computed:
        """Return the features of images that are already resized. Several threads call this at once."""


class CallingThread:
    """The default workers: each thread computes its own batch."""

    n_remote_batches = 0

    @property
    def machines(self) -> list[str]:
        return [machine_digest()]

    def rows(self, extractor: Extractor, images: list[np.ndarray]) -> Computed:
        return rows_of(extractor.load(), images)


def rows_of(function: ImageFunction, images: list[np.ndarray]) -> Computed:
    rows = [function(image).ravel().astype(np.float32, copy=False) for image in images]
    return Computed(rows, machine_digest())


#: The workers of a cluster, if a command has started or joined one.
cluster: ContextVar[Workers | None] = ContextVar("cluster", default=None)
