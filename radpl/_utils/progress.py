"""A hook through which long work reports its progress. The library is silent; the commands draw bars."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

#: Given a description and a total, opens a context whose value is called with each amount done.
Tracker = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


def track(description: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
    current = tracker.get()
    return current(description, total) if current else nullcontext(lambda done: None)


@contextmanager
def untracked() -> Iterator[None]:
    """Show no progress within the block, for the small steps of work that is shown as a whole."""
    token = tracker.set(None)
    try:
        yield
    finally:
        tracker.reset(token)
