"""What dvc.lock says of a model. It is how a champion travels to other clones of a workspace."""

import hashlib
from dataclasses import dataclass
from typing import Self

from flows.config.yaml_files import read_yaml
from flows.workspace import Workspace


@dataclass(frozen=True)
class LockEntry:
    #: The MD5 of the champion's file, and of the key of the inputs for which it was chosen. Earlier releases of
    #: radpl did not lock the key.
    champion: str
    inputs: str | None

    @classmethod
    def read(cls, workspace: Workspace, name: str) -> Self | None:
        path = workspace.root / "dvc.lock"
        lock = read_yaml(path) if path.exists() else None
        stage = (lock or {}).get("stages", {}).get(stage_of(name), {})
        files = [*stage.get("deps", []), *stage.get("outs", [])]
        hashes = {workspace.root / file["path"]: file.get("md5") for file in files}
        champion = hashes.get(workspace.model_file(name))
        return cls(champion, hashes.get(workspace.inputs_file(name))) if champion else None


def stage_of(name: str) -> str:
    return f"models@{name}"


def md5_of(content: bytes) -> str:
    """Return the hash by which DVC knows a file."""
    return hashlib.md5(content, usedforsecurity=False).hexdigest()
