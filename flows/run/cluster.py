"""A Dask cluster whose workers share no disk with this machine."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from distributed import LocalCluster
from prefect_dask import DaskTaskRunner

from flows.servers.interrupts import deaf_to_ctrl_c
from flows.servers.processes import LOOPBACK
from radpl.errors import RadplError


@contextmanager
def dask_workers(address: str, count: int) -> Iterator[tuple[DaskTaskRunner, Callable[[Any], Any]]]:
    """``address`` is a scheduler's, or "local" for ``count`` new processes."""
    with ExitStack() as stack:
        if address == "local":
            with deaf_to_ctrl_c():
                local = LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    host=LOOPBACK,
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0", "dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
                address = stack.enter_context(local).scheduler_address
        runner = stack.enter_context(DaskTaskRunner(address=address, client_kwargs={"timeout": 15}))
        try:
            runner.client.wait_for_workers(1, timeout=120)
        except (OSError, ValueError) as error:
            raise RadplError(f"cannot use the Dask scheduler at {address}: {error}") from error
        # As the result of a Dask task, a value reaches each worker once, outlives the loss of any of them, and is
        # dropped when this client goes, even by a kill.
        yield runner, lambda value: runner.client.submit(partial(_identity, value), pure=False)


def _identity(value: Any) -> Any:
    return value
