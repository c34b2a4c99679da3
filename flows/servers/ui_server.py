"""The Prefect server of a running `radpl ui`, which the workspace's other commands use instead of starting their own.

The UI writes the server's address to a file, and holds a lock for as long as it runs. The system frees that lock even
after a kill, and a copy of the workspace has a lock of its own, so a file that is left over misleads nobody.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import Timeout

from flows.workspace import Workspace
from radpl._utils.atomic import write_text

LOCK, ADDRESS_FILE = "the UI's Prefect server", "server-address"


@contextmanager
def sharing(workspace: Workspace, address: str) -> Iterator[None]:
    """Let other commands find the server at this API address, unless another `radpl ui` already shares one."""
    with ExitStack() as stack:
        with suppress(Timeout):
            stack.enter_context(workspace.lock(LOCK).acquire(timeout=1))
            write_text(workspace.prefect_home / ADDRESS_FILE, address)
            stack.callback((workspace.prefect_home / ADDRESS_FILE).unlink, missing_ok=True)
        yield


def shared_address(workspace: Workspace) -> str | None:
    """Return the API address of the UI's server, or None if no `radpl ui` is running in this workspace."""
    try:
        address = (workspace.prefect_home / ADDRESS_FILE).read_text()
        with workspace.lock(LOCK).acquire(timeout=0):
            return None
    except FileNotFoundError:
        return None
    except Timeout:
        return address
