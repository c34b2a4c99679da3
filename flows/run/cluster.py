"""A Dask cluster whose workers share no disk with this machine."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from joblib import cpu_count

from flows._utils.interrupts import deaf_to_ctrl_c
from flows._utils.processes import LOOPBACK
from radpl.errors import RadplError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS, WORKER_SECONDS = 15, 120
NO_DASK = "running on Dask needs the `dask` extra: pip install prefect-dask"


@contextmanager
def scheduler(address: str, count: int | None) -> Iterator[str]:
    """Yield a scheduler's address. "local" starts a cluster, with ``count`` processes or one for each core."""
    try:
        from distributed import LocalCluster
    except ImportError as error:
        raise RadplError(NO_DASK) from error
    with ExitStack() as stack:
        if address == "local":
            with deaf_to_ctrl_c():
                local = LocalCluster(
                    n_workers=count or cpu_count(),
                    threads_per_worker=1,
                    host=LOOPBACK,
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0", "dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
                address = stack.enter_context(local).scheduler_address
        yield address


@contextmanager
def reaching(address: str) -> Iterator[None]:
    """Report a failure to connect to the scheduler as an error that names its address."""
    try:
        yield
    except (OSError, ValueError) as error:
        raise RadplError(f"cannot use the Dask scheduler at {address}: {error}") from error


def ship(client: "Client", value: Any) -> Any:
    """Send a large value to the cluster, and return a handle that tasks can take as a parameter.

    The handle is the result of a Dask task. So the value reaches each worker once, survives the loss of any worker, and
    is freed when this client ends, even by a kill.
    """
    return client.submit(partial(_identity, value), pure=False)


def _identity(value: Any) -> Any:
    return value
