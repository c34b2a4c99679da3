"""Extracting features on a Dask cluster.

Its workers are sent the images and a built-in network, and need no file or hub. They load a PyTorch network themselves.
"""

import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from flows.run.cluster import CONNECT_SECONDS, WORKER_SECONDS, reaching, scheduler, ship
from radpl._utils.parallel import single_blas_thread
from radpl.errors import RadplError
from radpl.features.extraction.extractor import BatchFunction, Extractor, extraction_digest
from radpl.features.extraction.workers import Computed, cluster, rows_of

#: While a worker's thread runs one batch, the next is on its way.
BATCHES_PER_THREAD, MAX_BATCHES = 2, 256


@contextmanager
def extracting_on(address: str | None, count: int | None = None) -> Iterator[None]:
    """Run feature extractors on that scheduler's workers in this block, or locally if there is no address."""
    with ExitStack() as stack:
        if address:
            token = cluster.set(DaskWorkers(address, count, stack))
            stack.callback(cluster.reset, token)
        yield


class DaskWorkers:
    """A cluster's workers. It is started or joined only when an extractor first runs, as most stages have none."""

    def __init__(self, address: str, count: int | None, stack: ExitStack) -> None:
        self._address, self._count, self._stack = address, count, stack
        self._functions: dict[tuple[str, bytes], Any] = {}
        self._machines: dict[bytes, list[str]] = {}
        self._lock = threading.Lock()

    @cached_property
    def _client(self) -> Any:
        address = self._stack.enter_context(scheduler(self._address, self._count))
        from distributed import Client

        warnings.filterwarnings("ignore", "Sending large graph")  # the network, once
        with reaching(address):
            client = self._stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        return client

    def machines(self, extractor: Extractor) -> list[str]:
        """Ask the workers once for each way to describe a machine, which most extractors share."""
        if (key := pickle.dumps(extractor.machine)) not in self._machines:
            # A lost worker only costs cache misses, and one that is broken fails with its first batch.
            self._machines[key] = sorted(set(self._client.run(extractor.machine, on_error="ignore").values()))
        return self._machines[key]

    @property
    def n_remote_batches(self) -> int:
        return min(BATCHES_PER_THREAD * sum(self._client.nthreads().values()), MAX_BATCHES)

    def rows(self, extractor: Extractor, images: list[np.ndarray]) -> Computed:
        # One network may run on two devices. Its extractors then differ only in how they describe the machine.
        key = extractor.digest, pickle.dumps(extractor.machine)
        with self._lock:
            if key not in self._functions:
                self._functions[key] = ship(self._client, extractor.load())
        function = self._functions[key]
        task = self._client.submit(_on_worker, function, extractor.machine, images, extraction_digest(), pure=False)
        return self._result(task)

    def _result(self, future: Any) -> Any:
        """Wait for a task's result. Dask itself retries the task of a lost worker, so an error here is final."""
        from distributed import CancelledError

        try:
            return future.result()
        except RadplError:
            raise
        except (Exception, CancelledError) as error:  # whatever a worker raised, or the cluster's own end
            cause = " ".join(str(error).split())[:300]
            raise RadplError(f"the Dask cluster at {self._address} failed: {type(error).__name__}: {cause}") from error


def _on_worker(function: BatchFunction, machine: Callable[[], str], images: list[np.ndarray], code: str) -> Computed:
    if code != extraction_digest():
        raise RadplError("a Dask worker has another version of radpl")
    with single_blas_thread():
        return rows_of(function, machine, images)
