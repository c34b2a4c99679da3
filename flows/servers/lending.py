"""`radpl ui` lends its Prefect server to the workspace's other commands, and keeps it up until they are done."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from filelock import FileLock, Timeout

from flows._utils.console import say
from flows._utils.processes import is_alive, is_healthy
from flows.workspace import Workspace
from radpl._utils.atomic import write_text


@contextmanager
def lending(workspace: Workspace, address: str) -> Iterator[None]:
    if _offered_address(workspace):  # by another `radpl ui`
        yield
        return
    lender = psutil.Process()
    offer = {"address": address, "home": str(workspace.home), "pid": lender.pid, "started": lender.create_time()}
    write_text(_offer_file(workspace), json.dumps(offer))
    try:
        yield
    finally:
        _offer_file(workspace).unlink(missing_ok=True)
        for ticket in _tickets(workspace).glob("*"):
            _await_return(ticket)


@contextmanager
def borrowed_server(workspace: Workspace, port: int | None) -> Iterator[str | None]:
    """The API address of the server on offer, if there is one and it is on the ``port`` that is asked for, if any."""
    if not _offer_file(workspace).exists():
        yield None
        return
    ticket = _tickets(workspace) / uuid.uuid4().hex
    try:
        # The ticket comes first, so that a lender who is stopping either sees it or has withdrawn the offer.
        with FileLock(ticket):
            address = _offered_address(workspace)
            yield address if address and port in (None, urlsplit(address).port) else None
    finally:
        ticket.unlink(missing_ok=True)


def _offered_address(workspace: Workspace) -> str | None:
    """An offer counts for nothing once its lender has been killed, or in a copy of the workspace."""
    with suppress(OSError, ValueError, KeyError, psutil.Error):
        offer = json.loads(_offer_file(workspace).read_bytes())
        lender = psutil.Process(offer["pid"])
        is_same_lender = is_alive(lender) and abs(lender.create_time() - offer["started"]) < 2
        port = urlsplit(offer["address"]).port or 0
        if is_same_lender and workspace.home.samefile(offer["home"]) and is_healthy(port, "/api/health"):
            return offer["address"]
    return None


def _await_return(ticket: Path) -> None:
    lock = FileLock(ticket)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say("Waiting for a command that uses the Prefect server; Ctrl-C stops it now, and that command will fail")
        lock.acquire()
    lock.release()
    ticket.unlink(missing_ok=True)


def _offer_file(workspace: Workspace) -> Path:
    return workspace.prefect_home / "server.json"


def _tickets(workspace: Workspace) -> Path:
    """Holds a locked file for each command that uses the server."""
    return workspace.prefect_home / "borrowers"
