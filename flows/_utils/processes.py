"""Starting servers on the loopback interface, and leaving no process behind."""

import errno
import gc
import os
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from typing import Any

import psutil

from radpl.errors import RadplError

LOOPBACK = "127.0.0.1"
START_SECONDS, STOP_SECONDS = 300, 10


def listen(port: int, option: str = "--port", *, host: str = LOOPBACK) -> socket.socket:
    """Return a listening socket, by default on the loopback interface. Port 0 picks a free port."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno not in (errno.EADDRINUSE, errno.EACCES):
            raise RadplError(f"cannot listen at {host} ({error.strerror})") from error
        raise RadplError(
            f"cannot use port {port} ({os.strerror(error.errno)}); choose another with {option}"
        ) from error
    # Connections inherit this. Without it, the body of a small response waits 40 ms for its headers' acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return listener


@contextmanager
def running(command: list[str], **options: Any) -> Iterator["subprocess.Popen[Any]"]:
    """Run ``command``, and end it with all that it started when the block ends."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                stop([psutil.Process(process.pid)])


def stop(roots: list[psutil.Process]) -> None:
    """Terminate these processes and their descendants, and kill those that linger."""
    family = list(roots)
    for root in roots:
        with suppress(psutil.NoSuchProcess):
            family += root.children(recursive=True)
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for process in family:
            with suppress(psutil.NoSuchProcess):
                end(process)
        deadline = time.monotonic() + STOP_SECONDS
        while (family := list(filter(is_alive, family))) and time.monotonic() < deadline:
            time.sleep(0.02)


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until_up(process: "subprocess.Popen[Any]", port: int, path: str) -> bool:
    """Wait until a starting server responds. Return False if it exits or times out."""
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if is_healthy(port, path):
            return True
        time.sleep(0.05)
    return False


def is_healthy(port: int, path: str) -> bool:
    with suppress(OSError, HTTPException), closing(HTTPConnection(LOOPBACK, port, timeout=2)) as connection:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    return False


def exit_with_parent() -> None:
    """Make this process exit when its parent does, even by SIGKILL. Its standard input must be a pipe."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def collect_less_often() -> None:
    """Run the garbage collector less often, as it keeps scanning the objects of Prefect and MLflow."""
    gc.set_threshold(200_000, 20, 20)
