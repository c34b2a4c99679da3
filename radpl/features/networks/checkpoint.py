"""A file of weights that is identified by its SHA-256, and is found on this machine or downloaded from the hub."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from radpl._utils.masked_paths import masked, places_of, unmasked
from radpl._utils.values import Value
from radpl.errors import RadplError

WEIGHTS_FILE, CONFIG_FILE = "model.safetensors", "config.json"
#: How long to wait for the hub's first response, unless the caller has another network to fall back on.
PATIENT_SECONDS = 60


@dataclass(frozen=True)
class Checkpoint(Value):
    sha256: str
    #: The repository and the revision on the Hugging Face hub, if the weights are published there.
    repository: str | None = None
    revision: str | None = None
    #: The folder that held the weights when the model was fitted, if the user named one. A model file stores it without
    #: the names of its parent folders.
    folder: str | None = None

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"folder": self.folder and masked(self.folder)}

    def find(self, name: str, places: list[Path], patience: float = PATIENT_SECONDS) -> Path:
        """Return the path of the weights, after checking their SHA-256.

        The search tries ``folders_to_search``, and then the hub. ``patience`` is the number of seconds to wait for the
        hub's first response.
        """
        paths = (folder / WEIGHTS_FILE for folder in folders_to_search(name, places, self.folder))
        for path in filter(os.path.isfile, paths):
            if self.is_at(path):
                return path
        if self.repository and self.revision:
            from radpl.features.networks.hub import HubFile

            try:
                return HubFile(self.repository, self.revision, WEIGHTS_FILE, self.is_at).fetch(name, timeout=patience)
            except RadplError as error:
                source = f"{WEIGHTS_FILE} from {hub_page(self.repository, self.revision)}"
                raise not_downloaded(name, error, source, in_networks_folder(name)) from error
        raise lost_network(name, self.folder, self.sha256)

    def is_at(self, path: Path) -> bool:
        return has_sha256(self.sha256, path)


def folders_to_search(name: str, places: list[Path], recorded: str | None) -> Iterator[Path]:
    """Yield the folders in ``places``, the folder ``name``, ``RADPL_NETWORKS``, and the folder that was fitted with."""
    yield from (*places, Path(name))
    if networks := os.environ.get("RADPL_NETWORKS"):
        yield from (Path(networks, name).expanduser(), Path(networks).expanduser())
    if recorded:
        yield from places_of(recorded, places)


def not_downloaded(name: str, cause: RadplError, source: str, destination: str) -> RadplError:
    """Return the error for a failed download, which says what to copy by hand and where to."""
    return RadplError(
        f"the network {name} is not on this machine, and cannot be downloaded: {cause}. To work without the hub, copy "
        f"{source} into {destination}"
    )


def hub_page(repository: str, revision: str) -> str:
    return f"https://huggingface.co/{repository}/tree/{revision}"


def in_networks_folder(name: str) -> str:
    return f"a folder named {name}, and set RADPL_NETWORKS to the folder that contains it"


def lost_network(name: str, recorded: str | None, sha256: str) -> RadplError:
    """Return the error for a user's own network that is in none of those folders."""
    folder = Path(unmasked(recorded or name))
    state = "has changed" if any(folder.glob("*.safetensors")) else "is missing"
    return RadplError(
        f"the network '{folder.name}' that the model was fitted with {state} (SHA-256 {sha256}); "
        f"put it back, or put it beside the model as the folder {name}"
    )


def has_sha256(sha256: str, path: Path) -> bool:
    return file_sha256(path) == sha256


def file_sha256(path: Path) -> str:
    """Return a file's SHA-256. The file is read again only if it has changed, since every batch of images asks."""
    try:
        status = path.stat()
        return _sha256(path.resolve(), status.st_ino, status.st_size, status.st_ctime_ns)
    except OSError as error:
        raise RadplError(f"cannot read the network '{path}': {error.strerror}") from error


@cache
def _sha256(path: Path, *status: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
