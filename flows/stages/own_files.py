"""The stage `own_files`, which brings dvc.lock up to date with the dependencies that earlier stages added to dvc.yaml.

DVC reads dvc.yaml once, when it starts, so it locks a stage without the files that the stage itself has just listed.
"""

from flows.config.yaml_files import read_yaml
from flows.workspace import Workspace
from flows.workspace.pipeline_file import dependencies
from radpl._utils.digest import file_digest


def lock_own_files(workspace: Workspace) -> None:
    """Record the user's modules for the stage `experiments`, and run the stage `sources` if it has new files."""
    # `dvc commit` would do this, but it refuses while this stage reads results/.
    from dvc.utils.serialize import modify_yaml

    if names := [name for name in _unlocked(workspace, "experiments") if (workspace.root / name).is_file()]:
        with modify_yaml(workspace.root / "dvc.lock") as lock:
            locked = lock["stages"]["experiments"]["deps"]
            locked += [_lock_entry(workspace, name) for name in names]
            locked.sort(key=lambda entry: entry["path"])
    if _unlocked(workspace, "sources"):
        workspace.dvc("repro", "features")


def _lock_entry(workspace: Workspace, name: str) -> dict[str, str | int]:
    path = workspace.root / name
    return {"path": name, "hash": "md5", "md5": file_digest(path, "md5"), "size": path.stat().st_size}


def _unlocked(workspace: Workspace, stage: str) -> list[str]:
    """Return the dependencies that dvc.yaml lists for a stage, and that dvc.lock lacks."""
    entry = read_yaml(workspace.root / "dvc.lock")["stages"].get(stage, {})
    locked = {dependency["path"] for dependency in entry.get("deps", ())}
    return [name for name in dependencies(workspace, stage) if name not in locked]
