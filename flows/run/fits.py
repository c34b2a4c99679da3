"""A fit as a Prefect task, on this machine's threads or on a Dask cluster."""

import logging
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from joblib import cpu_count
from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque

from flows.config.schema import Execution
from flows.run.cluster import CONNECT_SECONDS, NO_DASK, WORKER_SECONDS, reaching, scheduler, ship
from flows.run.fit_store import FitStore
from flows.run.records import expect_task_records
from flows.run.sources import method_digest
from radpl._utils.parallel import single_blas_thread
from radpl.errors import RadplError
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import Result
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features.samples import Samples

#: Errors of the machine and not of the method. They may be gone a moment later, so the fit is retried.
TRANSIENT_ERRORS = (OSError, MemoryError)
#: How long to wait for a result outside the flow's thread. A Dask client that closes meanwhile never answers.
FETCH_SECONDS = 5


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit to run: its key in the store, its name in Prefect, its settings and its features."""

    key: str
    name: str
    trial: Trial
    features: FeatureSet
    keep_model: bool


def _name_the_fit(record: logging.LogRecord) -> bool:
    """Start Prefect's own lines about a fit, such as "Finished in state Completed()", with the name of that fit."""
    name = getattr(record, "task_run_name", "")
    if getattr(record, "task_name", None) == "fit" and not record.getMessage().startswith(name):
        record.msg, record.args = f"{name}: {record.getMessage()}", None
    return True


logging.getLogger("prefect.task_runs").addFilter(_name_the_fit)


def _is_transient(task: object, run: object, state: State) -> bool:
    return isinstance(state.data, TRANSIENT_ERRORS)


@task(
    name="fit",
    task_run_name="{name}",
    retries=2,
    retry_delay_seconds=[1, 3],
    retry_condition_fn=_is_transient,
    cache_policy=NO_CACHE,
    persist_result=False,
)
def fit_task(name: str, trial: Trial, samples: Samples, damaged: Any, keep_model: bool, code: str) -> Result:
    """Fit and score one method on one split."""
    if code != method_digest(trial.method):
        raise RadplError("the worker has another version of radpl, of the method or of a numerical library")
    # Fits that run side by side take a core each. One that is timed may use them all.
    with nullcontext() if trial.alone else single_blas_thread():
        result = fit_trial(trial, samples, damaged, keep_model=keep_model)
    message = f"{name}: accuracy {result.accuracy or 0:.2%} on {result.n_test} test samples"
    if result.chosen:
        message += "; chose " + ", ".join(f"{key}={value}" for key, value in result.chosen.items())
    get_run_logger().info("%s", message)
    return result


def run_fits(fits: list[Fit], execution: Execution, store: FitStore) -> Generator[tuple[str, Result], None, None]:
    """Yield each fit's key and result as it ends. Closing the generator cancels those that have not begun."""
    results: dict[str, Result] = {}
    lock = threading.Lock()

    def keep(key: str, future: PrefectFuture[Result], timeout: float | None = None) -> Result:
        with lock:
            if key not in results:
                found = future.result(timeout, raise_on_failure=False)
                result = Result.failed(found) if isinstance(found, BaseException) else found
                store.put(key, result)
                results[key] = result
        return results[key]

    def keep_early(key: str, future: PrefectFuture[Result]) -> None:
        """Store the result from another thread, so that it is saved even if the flow is stuck or stopping."""
        with suppress(BaseException):  # the flow meets the same error when it gets there
            keep(key, future, FETCH_SECONDS)

    with _workers(execution) as (runner, shipped):
        samples = cache(lambda features: shipped(features.samples))
        damaged = cache(lambda features, *damage: shipped(features.damaged(*damage)))

        def submit(fit: Fit) -> PrefectFuture[Result]:
            trial, damage = fit.trial, fit.trial.corruption and fit.trial.corruption.damage
            parameters = {
                "name": fit.name,
                "trial": trial,
                "samples": samples(fit.features),
                "damaged": damaged(fit.features, *damage, trial.seed) if damage else None,
                "keep_model": fit.keep_model,
                "code": method_digest(trial.method),
            }
            future = runner.submit(fit_task, parameters)
            future.add_done_callback(partial(keep_early, fit.key))
            return future

        # A fit that is timed has the machine to itself.
        are_timed = fits[0].trial.alone
        batches = [[fit] for fit in fits] if are_timed else [fits]
        for batch in batches:
            keys = {submit(fit): fit.key for fit in batch}
            for future in as_completed(list(keys)):
                yield keys[future], keep(keys[future], future)
        expect_task_records(len(fits))


@contextmanager
def _workers(execution: Execution) -> Iterator[tuple[TaskRunner[Any], Callable[[Any], Any]]]:
    """Yield a task runner, and a function that turns a large value into a parameter for its tasks."""
    if not execution.dask:
        with ThreadPoolTaskRunner[Any](max_workers=execution.workers or cpu_count()) as runner:
            yield runner, opaque
        return
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError as error:
        raise RadplError(NO_DASK) from error
    with (
        scheduler(execution.dask, execution.workers) as address,
        DaskTaskRunner(address=address, client_kwargs={"timeout": CONNECT_SECONDS}) as remote,
    ):
        with reaching(address):
            remote.client.wait_for_workers(1, timeout=WORKER_SECONDS)
        yield remote, partial(ship, remote.client)
