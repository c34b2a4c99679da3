"""One file from the Hugging Face hub, with a limit on how long a silent hub is waited for."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from huggingface_hub import get_hf_file_metadata, hf_hub_download, hf_hub_url, try_to_load_from_cache
from huggingface_hub.utils import are_progress_bars_disabled
from tqdm import tqdm

from radpl.errors import RadplError

#: Once the download has begun, the next ten megabytes may take this many times as long as its start.
STALL_FACTOR = 4
POLL_SECONDS = 0.1
THREAD_NAME = "radpl download"


@dataclass(frozen=True)
class HubFile:
    repository: str
    revision: str
    file_name: str
    is_sound: Callable[[Path], bool]

    def fetch(self, title: str, patience: float) -> Path:
        """From the cache of the hub's client, or else downloaded into it. The hub has ``patience`` seconds to start."""
        cached = try_to_load_from_cache(self.repository, self.file_name, revision=self.revision)
        if isinstance(cached, str) and self.is_sound(Path(cached)):
            return Path(cached)
        watch = _Watch(time.monotonic() + patience, STALL_FACTOR * patience)
        path = watch.result(lambda: self._download(title, watch, replace=isinstance(cached, str)))
        if not self.is_sound(path):
            raise RadplError("the file that arrived fails its SHA-256 check")
        return path

    def _download(self, title: str, watch: "_Watch", *, replace: bool) -> Path:
        # Unlike the download, this does not try again for minutes where there is no hub.
        address = hf_hub_url(self.repository, self.file_name, revision=self.revision)
        found = get_hf_file_metadata(address, timeout=watch.stall_seconds)
        size = f"{found.size / 1e6:.0f} MB, " if found.size else ""
        print(f"Downloading {title} ({size}once) from {self.repository} on the Hugging Face hub", file=sys.stderr)
        path = hf_hub_download(
            self.repository, self.file_name, revision=self.revision, force_download=replace, tqdm_class=watch.bar(title)
        )
        return Path(path)


@dataclass
class _Watch:
    """The client's own timeouts are the user's to set, and it retries; so the deadline is kept from outside."""

    deadline: float
    stall_seconds: float

    def bar(self, title: str) -> Any:
        """A class of progress bar whose every sign of life moves the deadline."""

        def postpone() -> None:
            self.deadline = time.monotonic() + self.stall_seconds

        class Bar(tqdm):
            def __init__(self, *arguments: Any, **options: Any) -> None:
                super().__init__(*arguments, **options | {"desc": title, "disable": are_progress_bars_disabled()})
                postpone()

            def update(self, n: float | None = 1) -> bool | None:
                postpone()
                return super().update(n)

        return Bar

    def result(self, download: Callable[[], Path]) -> Path:
        outcome: Future[Path] = Future()

        def run() -> None:
            try:
                outcome.set_result(download())
            except Exception as error:  # the client's errors and those of its transports share no narrower base
                cause = str(error).strip().partition("\n")[0].rstrip(".")[:200]
                outcome.set_exception(RadplError(cause or type(error).__name__))

        # A daemon, so that a request that hangs does not keep the process alive.
        threading.Thread(target=run, name=THREAD_NAME, daemon=True).start()
        while not wait([outcome], POLL_SECONDS).done:
            if time.monotonic() > self.deadline:
                raise RadplError("the hub does not answer")
        return outcome.result()
