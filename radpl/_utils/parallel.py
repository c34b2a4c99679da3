"""Threads over independent pieces of work, with one BLAS thread each.

A threaded BLAS is several times slower on the small matrices of one class, and its rounding depends on the
thread count.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Hold BLAS at one thread. The limit is process-wide, so only the last holder to leave lifts it.

    OpenBLAS obeys only the first living thread that has set its limit, and the last holder need not be the first.
    So a thread that ends at once sets it, and another lifts it.
    """
    global _holders
    with _lock:
        if _holders == 0:
            _in_passing_thread(lambda: _limit.enter_context(_blas().limit(limits=1)))
        _holders += 1
    try:
        # That has no effect where each thread has a limit of its own, or where the caller's thread is the one obeyed.
        is_limited = all(library.num_threads == 1 for library in _blas().lib_controllers)
        with nullcontext() if is_limited else _blas().limit(limits=1):
            yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _in_passing_thread(_limit.close)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _in_passing_thread(function: Callable[[], object]) -> None:
    thread = threading.Thread(target=function)
    thread.start()
    thread.join()


def map_threads(function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None) -> list[Result]:
    """Apply ``function`` to the items, in order. ``n_jobs`` is -1 for all cores and None for one."""
    items = list(items)
    workers = min(effective_n_jobs(n_jobs), len(items)) if len(items) > 1 else 1
    with single_blas_thread():
        if workers == 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(function, items))
