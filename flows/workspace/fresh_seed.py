"""The seed that a scheduled run draws, which stays in params.yaml only if the run made results with it.

What params.yaml held before is kept in a file, so that the seed can be taken back even after a kill.
"""

import json
import secrets
from pathlib import Path

from flows.config.params import editing
from flows.config.yaml_files import read_yaml
from flows.workspace.folder import Workspace
from radpl._utils.atomic import write_bytes, write_text
from radpl._utils.digest import file_digest


def draw_seed(workspace: Workspace) -> int:
    """Write a random seed into params.yaml, and return it."""
    seed, old_seed = secrets.randbelow(2**31), read_yaml(workspace.params).get("seed", 0)
    note = {"seed": seed, "old_seed": old_seed, "old_content": workspace.params.read_bytes().hex()}
    write_text(_note_file(workspace), json.dumps(note))
    with editing(workspace.params) as document:
        document["seed"] = seed
    write_text(_note_file(workspace), json.dumps(note | {"digest": file_digest(workspace.params)}))
    return seed


def take_back_unused_seed(workspace: Workspace) -> None:
    """Put the earlier seed back, unless dvc.lock has results for the drawn one or the user has set another since."""
    if not _note_file(workspace).exists():
        return
    note = json.loads(_note_file(workspace).read_bytes())
    if note["seed"] == read_yaml(workspace.params).get("seed") != _locked_seed(workspace):
        if note.get("digest") == file_digest(workspace.params):
            write_bytes(workspace.params, bytes.fromhex(note["old_content"]))
        else:  # the user's other edits stay
            with editing(workspace.params) as document:
                document["seed"] = note["old_seed"]
    _note_file(workspace).unlink(missing_ok=True)


def _locked_seed(workspace: Workspace) -> int | None:
    path = workspace.root / "dvc.lock"
    stages = read_yaml(path)["stages"] if path.exists() else {}
    return stages.get("experiments", {}).get("params", {}).get("params.yaml", {}).get("seed")


def _note_file(workspace: Workspace) -> Path:
    return workspace.state / "drawn-seed.json"
