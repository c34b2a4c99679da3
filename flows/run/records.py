"""Logging to Prefect, and waiting until its server has recorded a command's tasks before that server stops."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from httpx import HTTPError
from prefect import get_client, get_run_logger
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run

from flows._utils.console import say
from flows.run.cancelling import cancelled_if_stopped
from radpl.errors import RadplError

#: How long to wait for the server to record the last tasks, which reach it as events.
RECORD_SECONDS = 10

#: The number of tasks that have ended, by flow run, within ``calling_flows``.
_expected: ContextVar[dict[str, int]] = ContextVar("expected")


def expect_task_records(count: int) -> None:
    """Tell ``calling_flows`` how many tasks the current flow run has finished.

    This has no effect in a flow that a deployment runs, whose server stays up.
    """
    _expected.get({})[flow_run.id] = count


@contextmanager
def calling_flows() -> Iterator[None]:
    """Call flows in this block. It waits for their last tasks to be recorded, even after an interrupt.

    If the Prefect server fails, the error says so.
    """
    expected: dict[str, int] = {}
    token = _expected.set(expected)
    try:
        try:
            with cancelled_if_stopped():
                yield
        except (KeyboardInterrupt, SystemExit):
            with suppress(HTTPError):
                _await_task_records(expected)
            raise
        _await_task_records(expected)
    except HTTPError as error:
        # A full disk stops the work first and then the server, which fails to record that.
        earlier: BaseException | None = error
        while earlier and not (isinstance(earlier, RadplError) or getattr(earlier, "errno", None) == errno.ENOSPC):
            earlier = earlier.__context__
        cause = f"the Prefect server failed, or its disk is full ({str(error).partition(' for url')[0]})"
        raise earlier or RadplError(f"{cause}. Finished fits are kept for the next run") from None
    finally:
        _expected.reset(token)
        APILogHandler().flush()


def _await_task_records(expected: dict[str, int]) -> None:
    """Wait until the server has these tasks as ended, or it would show them as running for ever."""
    ended = TaskRunFilter.model_validate({"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}})
    deadline = time.monotonic() + RECORD_SECONDS
    with get_client(sync_client=True) as client:
        for run_id, count in expected.items():
            this_run = FlowRunFilter.model_validate({"id": {"any_": [run_id]}})
            while time.monotonic() < deadline:
                if client.read_task_runs(flow_run_filter=this_run, task_run_filter=ended, offset=count - 1, limit=1):
                    break
                time.sleep(0.05)


def tell(text: str) -> None:
    """Print a line, and add it to the log of the current flow or task."""
    say(text)
    get_run_logger().info("%s", text)


def warn(text: str) -> None:
    """Print a warning, and add it to the log of the current flow or task."""
    say(f"warning: {text}")
    get_run_logger().warning("%s", text)
