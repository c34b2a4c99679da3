"""Where a served model comes from: a file, an alias in the registry, or an MLflow address of one fixed model."""

import hashlib
import re
import weakref
from collections.abc import Hashable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from flows.release.model_address import mlflow_address
from flows.workspace import Workspace
from radpl.errors import RadplError, at
from radpl.serving import ServedModel

if TYPE_CHECKING:
    from flows.tracking.registry import Registry

#: A file's version is this many digits of its SHA-256.
VERSION_DIGITS = 12


class Source(Protocol):
    def revision(self) -> Hashable:
        """Return, quickly, a value that changes when the source holds another model."""

    def load(self, revision: Any) -> ServedModel:
        """Load the model that the source held at that revision, or a later one."""


def source_of(given: str) -> Source:
    """Return the source that a command's argument MODEL names."""
    address = mlflow_address(given)
    if address is None:
        return ModelFile(Path(given))
    workspace = Workspace.find()
    if named := re.fullmatch(r"models:/([^/@]+)@([^/]+)", address):
        return Alias(workspace, name=named[1], alias=named[2])
    return FixedAddress(workspace, address)


@dataclass(frozen=True)
class ModelFile:
    path: Path

    def revision(self) -> Hashable:
        return _file_revision(self.path)

    def load(self, revision: Hashable) -> ServedModel:
        with self.path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        return ServedModel(str(self.path), {"model": self.path.name, "version": digest[:VERSION_DIGITS]})


@dataclass(frozen=True)
class FixedAddress:
    workspace: Workspace
    address: str

    def revision(self) -> str:
        return self.address

    def load(self, revision: str) -> ServedModel:
        from flows.release.champion_file import sync_champions_to_registry

        if self.address.startswith("models:/"):
            sync_champions_to_registry(self.workspace)
        return _downloaded(self.workspace, self.address)


@dataclass
class Alias:
    workspace: Workspace
    name: str
    alias: str
    _registry: "Registry | None" = None
    _synced_files: list[Hashable] | None = None

    def revision(self) -> int:
        """Return the number of the version that has the alias."""
        from flows.tracking.models import existing_store
        from flows.tracking.registry import Registry
        from flows.tracking.store import store_errors

        self._follow_checkout()
        with at(f"{self.name}@{self.alias}"), store_errors(self.workspace.tracking_uri):
            self._registry = self._registry or Registry(existing_store(self.workspace), self.name)
            number = self._registry.holder(self.alias)
            if number is None:
                raise RadplError("no registered model has that name and alias; `radpl models list` shows them")
        return number

    def load(self, revision: int) -> ServedModel:
        version = {"model": self.name, "version": revision}
        return _downloaded(self.workspace, f"models:/{self.name}/{revision}", version)

    def _follow_checkout(self) -> None:
        """Register a champion that git and DVC have brought, as every command does before it reads the registry."""
        from flows.release.champion_file import sync_champions_to_registry

        files = [_file_revision(self.workspace.root / "dvc.lock"), _file_revision(self.workspace.model_file(self.name))]
        if files != self._synced_files:
            sync_champions_to_registry(self.workspace)
            self._synced_files = files


def _file_revision(path: Path) -> Hashable:
    """Return a value that changes when a file is written, replaced or deleted."""
    with suppress(FileNotFoundError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None


def _downloaded(workspace: Workspace, address: str, version: dict[str, Any] | None = None) -> ServedModel:
    """Download a model. Its files, which may include its network, are kept until no request uses it any more."""
    from flows.tracking.models import downloaded_model

    with ExitStack() as files:
        served = ServedModel(str(files.enter_context(downloaded_model(workspace, address))), version)
        weakref.finalize(served, files.pop_all().close)
    return served
