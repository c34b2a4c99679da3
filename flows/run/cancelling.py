"""Recording flow runs as cancelled when the command that called them is stopped. Prefect would call them crashed."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from uuid import UUID

from httpx import HTTPError
from prefect import Flow, State, get_client
from prefect.client.schemas import FlowRun
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled

#: The environment variable that names a file in which a scheduled run has its stages list their flow runs.
LIST_VARIABLE = "RADPL_FLOW_RUNS_FILE"

_started: ContextVar[list[UUID]] = ContextVar("started")


def note_start(flow: Flow, flow_run: FlowRun, state: State) -> None:
    """Tell the command, and any scheduled run behind it, about this flow run. It is a flow's ``on_running`` hook."""
    _started.get([]).append(flow_run.id)
    if path := os.environ.get(LIST_VARIABLE):
        with Path(path).open("a") as listing:
            listing.write(f"{flow_run.id}\n")


@contextmanager
def cancelled_if_stopped() -> Iterator[None]:
    """If Ctrl-C or SIGTERM ends this block, mark the flow runs that it cut short as cancelled."""
    started: list[UUID] = []
    token = _started.set(started)
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        end_unfinished(started, Cancelled(message="Its command was stopped."))
        raise
    finally:
        _started.reset(token)


def end_unfinished(run_ids: Iterable[UUID], state: State) -> None:
    """Give this state to those of the flow runs that crashed or are still running, if the server can be reached."""
    with suppress(HTTPError), get_client(sync_client=True) as client:
        for run_id in run_ids:
            with suppress(ObjectNotFound):
                found = client.read_flow_run(run_id).state
                if found and (found.is_crashed() or not found.is_final()):
                    client.set_flow_run_state(run_id, state, force=True)
