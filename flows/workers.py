"""Where fits run: on this machine's threads, or on a Dask cluster.

A task carries only the key of its samples. They reach each process once, and wait there in ``SHIPMENTS``.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from joblib import cpu_count
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from flows.interrupts import deaf_to_ctrl_c
from flows.processes import LOOPBACK
from flows.schema import Execution
from radpl._utils.digest import code_digest
from radpl._utils.parallel import single_blas_thread
from radpl.errors import RadplError
from radpl.evaluation.trial import Outcome, Trial, run_trial

SHIPMENTS: dict[str, Any] = {}


@dataclass(frozen=True)
class Job:
    trial: Trial
    samples_key: str
    damaged_key: str | None
    keep_model: bool
    code: str


def run_job(name: str, job: Job) -> Outcome:
    """Fit and score one method on one split."""
    if job.code != code_digest():
        return Outcome(error="the worker has another version of radpl or of a numerical library")
    damaged = SHIPMENTS[job.damaged_key] if job.damaged_key else None
    with single_blas_thread():
        return run_trial(job.trial, SHIPMENTS[job.samples_key], damaged, keep_model=job.keep_model)


# Not a decorator: Dask could then send the function only by value, and a copy of SHIPMENTS with it.
fit = task(name="fit", task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)(run_job)


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count

    def task_runner(self) -> TaskRunner[Any]:
        return ThreadPoolTaskRunner(max_workers=self.count)

    def ship(self, key: str, value: Any) -> None:
        SHIPMENTS[key] = value

    def release(self, key: str) -> None:
        del SHIPMENTS[key]


@contextmanager
def workers(execution: Execution) -> Iterator[Threads]:
    count = execution.workers or cpu_count()
    if not execution.dask:
        yield Threads(count)
        return
    try:
        from distributed import Client, LocalCluster

        from flows.dask_workers import Cluster
    except ImportError as error:
        raise RadplError("running on Dask needs the `dask` extra: pip install prefect-dask") from error
    with ExitStack() as stack:
        address = execution.dask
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
        try:
            client = stack.enter_context(Client(address, timeout=15, set_as_default=False))
            client.wait_for_workers(1, timeout=120)
        except (OSError, ValueError) as error:
            raise RadplError(f"cannot use the Dask scheduler at {address}: {error}") from error
        yield Cluster(client)
