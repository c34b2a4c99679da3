"""Ctrl-C and SIGTERM: who receives them, when, and how a command ends."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def unwinding() -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into exceptions in this block, so that servers are stopped and runs are closed."""
    raised: list[BaseException] = []

    def unwind(number: int, frame: FrameType | None) -> None:
        raised.append(KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number))
        raise raised[-1]

    heeded = [number for number in STOP_SIGNALS if signal.getsignal(number) is not signal.SIG_IGN]
    for number in heeded:
        signal.signal(number, unwind)
    try:
        yield
    except Exception as error:
        if raised:  # a library, such as pydantic, has wrapped it in an error of its own
            raise raised[0] from error
        raise
    finally:
        for number in heeded:
            signal.signal(number, signal.SIG_DFL)  # an exception in the libraries' exit hooks would be printed


@contextmanager
def postponed() -> Iterator[None]:
    """Delay Ctrl-C and SIGTERM until this block ends."""
    arrived: list[int] = []
    handlers: dict[int, Callable[[int, FrameType | None], Any]] = {}
    try:
        if threading.current_thread() is threading.main_thread():  # no other thread is ever interrupted
            for number in STOP_SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, lambda number, _: arrived.append(number))
        yield
    finally:
        for restored, handler in handlers.items():
            signal.signal(restored, handler)
        if arrived:
            signal.raise_signal(arrived[0])


@contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """Block SIGINT for the threads that start in this block, and for all the processes that they start.

    A terminal sends Ctrl-C to every process of a command, and Prefect's and Dask's print a traceback for it. The caller
    has to stop them instead.
    """
    resource_tracker.ensure_running()  # multiprocessing's helper; a thread that starts it has SIGINT unblocked
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
