"""Listing a model's files on the Hugging Face hub, and downloading and checking one of them."""

import hashlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from huggingface_hub import HfApi, get_hf_file_metadata, hf_hub_download, hf_hub_url, try_to_load_from_cache
from huggingface_hub.errors import HfHubHTTPError, RepositoryNotFoundError, RevisionNotFoundError

from radpl.errors import RadplError
from radpl.features.networks.checkpoint import CONFIG_FILE, has_sha256

#: The HTTP statuses of a hub that is reachable but busy. ``hf_hub_download`` retries after these, but not after a
#: server's error in answer to the request for the content.
SERVER_ERRORS = (500, 502, 503, 504)
BUSY_STATUSES = (408, 429, *SERVER_ERRORS)
#: The seconds to wait before each further attempt after such an error.
PAUSES = (1, 2, 4)


@dataclass(frozen=True)
class HubListing:
    commit: str
    files: list[str]
    #: The library that the model was saved by, if the hub knows it.
    library: str | None


def list_revision(repository: str, revision: str | None, timeout: float) -> HubListing:
    """Ask the hub for a branch, a tag or a commit. The hub's cache then knows which commit that is."""
    with _failure_named():
        info = HfApi().model_info(repository, revision=revision, timeout=timeout)
        files = [each.rfilename for each in info.siblings or ()]
        if CONFIG_FILE in files:
            hf_hub_download(repository, CONFIG_FILE, revision=revision)
    return HubListing(str(info.sha), files, info.library_name)


def cached_folder(repository: str, revision: str | None) -> Path | None:
    """Return the folder in the hub's cache that holds the files of a revision, without asking the hub."""
    config = try_to_load_from_cache(repository, CONFIG_FILE, revision=revision)
    return Path(config).parent if isinstance(config, str) else None


def is_intact(path: Path) -> bool:
    """Return whether a file in the hub's cache has the hash that the hub gave for it.

    The file is a link to one that is named by that hash: the SHA-256 of a large file, or Git's hash of a small one. A
    cache without links keeps no hash, and its files pass.
    """
    expected = path.readlink().name if path.is_symlink() else ""
    if re.fullmatch("[0-9a-f]{64}", expected):
        return has_sha256(expected, path)
    if re.fullmatch("[0-9a-f]{40}", expected):
        content = path.read_bytes()
        return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest() == expected
    return True


@contextmanager
def _failure_named() -> Iterator[None]:
    try:
        yield
    except (RepositoryNotFoundError, RevisionNotFoundError) as error:
        raise RadplError("the hub has no such model or revision, or shows it only after `hf auth login`") from error
    except Exception as error:  # the errors of the client and of its transports share no narrower base
        first_line = str(error).strip().partition("\n")[0].rstrip(".")[:200]
        raise RadplError(f"the request to the hub failed ({first_line or type(error).__name__})") from error


@dataclass(frozen=True)
class HubFile:
    repository: str
    revision: str
    file_name: str
    #: Returns whether the file at a path has the expected hash.
    is_valid: Callable[[Path], bool]

    def fetch(self, title: str, timeout: float) -> Path:
        """Return the file's path in the hub's cache, downloading it if it is missing or damaged there.

        The hub has ``timeout`` seconds for its first response. After that, the timeouts, the retries and the lock
        between processes are those of ``hf_hub_download``, which puts a file in its cache only once it is complete.
        """
        cached = try_to_load_from_cache(self.repository, self.file_name, revision=self.revision)
        if isinstance(cached, str) and self.is_valid(Path(cached)):
            return Path(cached)
        is_damaged = isinstance(cached, str)
        with _failure_named():
            size = self._ask_for_size(timeout)
            if self.file_name.endswith(".safetensors"):  # the other files are small
                about = f"{size / 1e6:.0f} MB, once" if size else "once"
                print(f"Downloading {title} ({about}) from {self.repository} on the Hugging Face hub", file=sys.stderr)
            path = self._download(force=is_damaged)
        if not self.is_valid(path):
            raise RadplError("the downloaded file fails its SHA-256 check")
        return path

    def _download(self, *, force: bool) -> Path:
        """Download the file, and try again after a server's error."""
        download = partial(hf_hub_download, self.repository, self.file_name, revision=self.revision)
        for seconds in PAUSES:
            try:
                return Path(download(force_download=force))
            except HfHubHTTPError as error:
                if error.response.status_code not in SERVER_ERRORS:
                    raise
            time.sleep(seconds)
        return Path(download(force_download=force))

    def _ask_for_size(self, timeout: float) -> int | None:
        """Return the file's size in bytes, or None if the hub is busy. Raise if the hub cannot be reached.

        This is one request with no retry. On a machine with no hub, ``hf_hub_download`` would retry for minutes.
        """
        address = hf_hub_url(self.repository, self.file_name, revision=self.revision)
        try:
            return get_hf_file_metadata(address, timeout=timeout).size
        except HfHubHTTPError as error:
            if error.response.status_code in BUSY_STATUSES:
                return None
            raise
