"""The model that a server uses now, which follows its source."""

import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from flows._utils.console import say
from flows.serving.sources import Source
from radpl._utils.progress import untracked
from radpl.errors import RadplError
from radpl.serving.served_model import ServedModel, ServerFault

#: The seconds between looks at the source, and between attempts to load a revision that has failed.
POLL_SECONDS, RETRY_SECONDS = 1, 30


class LiveModel:
    """A source's latest model that works. A request reads ``current`` once, and so ends on the model it began with."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._revision = source.revision()
        self.current = self._load(self._revision)
        #: Why the source's model is not the one in use, or None if it is.
        self.failure: str | None = None
        self._attempted, self._retry_time = self._revision, 0.0

    @property
    def title(self) -> str:
        version = self.current.version
        return f"{version['model']}, version {version['version']}" if version["model"] else "an unregistered model"

    def refresh(self) -> None:
        """Take up the source's model if it is a new one. After any failure, warn once and keep the current model."""
        try:
            self._take_up(self._source.revision())
        except Exception as error:
            failure = str(error) or type(error).__name__
            if failure != self.failure:
                say(f"warning: {failure}. Still serving {self.title}")
            self.failure = failure

    @contextmanager
    def following(self) -> Iterator[None]:
        """Refresh the model in the background during the block."""
        has_ended = threading.Event()

        def follow() -> None:
            while not has_ended.wait(POLL_SECONDS):
                self.refresh()

        threading.Thread(target=follow, daemon=True).start()  # a download in progress must not delay the exit
        try:
            yield
        finally:
            has_ended.set()

    def _take_up(self, revision: Hashable) -> None:
        if revision != self._revision:
            if revision == self._attempted and time.monotonic() < self._retry_time:
                return
            self._attempted, self._retry_time = revision, time.monotonic() + RETRY_SECONDS
            self.current = self._load(revision)
            say(f"Serving {self.title}")
        self._revision = self._attempted = revision
        self.failure = None

    def _load(self, revision: Hashable) -> ServedModel:
        """Load a model, and check that it predicts before any request depends on it."""
        served = self._source.load(revision)
        try:
            with untracked():
                served.check_health()
        except ServerFault as error:
            raise RadplError(str(error)) from error
        return served
