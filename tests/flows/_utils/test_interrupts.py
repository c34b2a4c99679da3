import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from flows._utils.interrupts import STOP_SIGNALS, deaf_to_ctrl_c, unwinding
from flows.tracking.store import store_errors

ENDINGS = [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]


@pytest.fixture(autouse=True)
def default_signals():
    before = {number: signal.signal(number, signal.SIG_DFL) for number in STOP_SIGNALS}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize(("number", "ending"), ENDINGS)
def test_a_signal_that_a_library_wraps_in_an_error_still_counts(number, ending):
    def library():
        try:
            signal.raise_signal(number)
        except BaseException:
            raise ValueError("cannot serialize") from None

    with pytest.raises(ending), unwinding():
        library()


@pytest.mark.parametrize(("number", "ending"), ENDINGS)
@pytest.mark.parametrize(("uri", "waits"), [("sqlite:///mlflow.db", True), ("http://127.0.0.1:5000", False)])
def test_a_signal_waits_for_sqlite_but_not_for_a_server(number, ending, uri, waits):
    steps = []

    def write():
        signal.raise_signal(number)
        steps.append("written")

    with pytest.raises(ending), unwinding(), store_errors(uri):
        write()
    assert steps == ["written"] * waits


def test_only_the_processes_of_a_deaf_thread_miss_ctrl_c():
    command = [sys.executable, "-c", "import signal; signal.raise_signal(signal.SIGINT)"]
    with ExitStack() as stack:
        with deaf_to_ctrl_c():
            thread = stack.enter_context(ThreadPoolExecutor(1))
            thread.submit(int).result()
        assert thread.submit(subprocess.call, command).result() == 0
    assert subprocess.call(command, stderr=subprocess.DEVNULL) == -signal.SIGINT
