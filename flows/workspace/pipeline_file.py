"""Keeping a workspace's dvc.yaml in step with the installed code and with the files that params.yaml names."""

import hashlib
import os
from collections.abc import Sequence
from copy import deepcopy
from itertools import filterfalse
from pathlib import Path

from flows._utils.console import say
from flows.config.yaml_files import editing_yaml, read_yaml
from flows.workspace.folder import Workspace, path_within
from radpl._utils.atomic import write_bytes
from radpl._utils.links import resolve_folders

TEMPLATE = Path(__file__).parent / "template"
#: The template is not called dvc.yaml, or DVC would run it whenever this package is installed inside a project.
PIPELINE = "pipeline.yaml"
#: The SHA-256 of each dvc.yaml that `radpl init` wrote in an earlier release.
EARLIER_PIPELINES = (
    "11f9fb1525d908d8e7b82269cd33fd3adb540c230d489c9fe0c83f23a7c6428c",
    "493d68cc7af1555d20c2b31a8a77752cb1dc72f3f450f4fdd057b2c3200350f3",
    "ba55cf73f70c1121116d4656b63add74c34c7a94a24c99cb9fa71389a00c8021",
    "71db6a8adb5be4908077ed4f92dde4a8bd939c453b2a9713eb269cf3e74ed749",
    "1748003b6921de2e95220c981790975592f47b164b4b3a9cd1590a19b63a24e6",
)
#: The file in results/ that lists the dependencies in dvc.yaml, so that the stage `own_files` runs when they change.
OWN_FILES = "own-files.txt"
#: The stage that a workspace gets once a feature set uses the user's own code, network or table of labels.
SOURCES_STAGE = {
    "cmd": "${radpl} stage sources",
    "params": ["datasets", "features"],
    "outs": [{"radpl.sources": {"persist": True}}],
}


def upgrade_pipeline(workspace: Workspace) -> None:
    """Replace a dvc.yaml that is still as an earlier release wrote it. One that the user has edited is kept."""
    path = workspace.root / "dvc.yaml"
    if _is_earlier_template(path):
        write_bytes(path, (TEMPLATE / PIPELINE).read_bytes())
        say("Upgraded dvc.yaml; commit it")


def _is_earlier_template(path: Path) -> bool:
    return hashlib.sha256(path.read_bytes()).hexdigest() in EARLIER_PIPELINES


def upgrade_edited_pipeline(workspace: Workspace, *, has_models: bool) -> None:
    """Add what the stages need to a dvc.yaml of an earlier release that has been edited, and so is not replaced."""
    path = workspace.root / "dvc.yaml"
    stages, template = read_yaml(path)["stages"], read_yaml(TEMPLATE / PIPELINE)["stages"]
    if has_models and "inputs" not in stages:
        with editing_yaml(path) as document:
            _add_model_stages(document, template)
        say("Added the stages inputs and models to dvc.yaml; commit it. The next `dvc repro` runs them")
    # An unedited file is left alone, so that `radpl prepare` still recognises it.
    if "sources" in stages and ".radpl-placeholder" not in path.read_text() and not _is_earlier_template(path):
        with editing_yaml(path) as document:
            document["stages"]["features_folder"] = template["features_folder"]
            document["stages"]["sources"].setdefault("params", []).append("datasets")
        say("Added the stage features_folder to dvc.yaml, and updated the stage sources; commit it")


def add_own_files_stage(workspace: Workspace) -> None:
    """Add the stage `own_files` to an edited dvc.yaml of an earlier release."""
    if has_stage(workspace, "experiments") and not has_stage(workspace, "own_files"):
        with editing_yaml(workspace.root / "dvc.yaml") as document:
            stage = read_yaml(TEMPLATE / PIPELINE)["stages"]["own_files"]
            if not any("radpl" in variables for variables in document.get("vars", ())):
                stage["cmd"] = stage["cmd"].replace("${radpl}", "radpl")
            document["stages"]["own_files"] = stage
        say("Added the stage own_files to dvc.yaml; commit it")


def dependencies(workspace: Workspace, stage: str) -> list[str]:
    return list(map(str, _dependencies(read_yaml(workspace.root / "dvc.yaml"), stage)))


def has_stage(workspace: Workspace, stage: str) -> bool:
    return stage in read_yaml(workspace.root / "dvc.yaml")["stages"]


def _add_sources_stage(path: Path) -> None:
    with editing_yaml(path) as document:
        document["stages"].insert(0, "sources", deepcopy(SOURCES_STAGE))
        _dependencies(document, "features").append("radpl.sources/${key}")
    say("Added the stage sources to dvc.yaml, so that DVC notices changes to your own files; commit it")


def _add_model_stages(document: dict, template: dict) -> None:
    stages = document["stages"]
    stages["inputs"] = template["inputs"]
    if "models" in stages:
        _dependencies(document, "models").extend(template["models"]["do"]["deps"])
    else:
        document.setdefault("vars", []).append({"models": {}})
        stages["models"] = template["models"]


def depend_on(workspace: Workspace, stage: str, code: list[Path], data: Sequence[Path] = ()) -> None:
    """Add files to a stage's dependencies in dvc.yaml, so that DVC notices when one of them changes.

    Code and networks outside the workspace only get a warning, because their paths differ between machines. The files
    in ``data`` are always added, since params.yaml names them already.
    """
    if not (code or data):
        return
    path, root = workspace.root / "dvc.yaml", workspace.root.resolve()
    if stage == "sources" and not has_stage(workspace, stage):
        _add_sources_stage(path)
    listed = [resolve_folders(root / str(name)) for name in _dependencies(read_yaml(path), stage)]

    def is_listed(file: Path) -> bool:
        return any(map(resolve_folders(file).is_relative_to, listed))

    unlisted = sorted({file.absolute() for file in code if not is_listed(file)})
    inside = [file for file in unlisted if path_within(root, file)]
    names = list(dict.fromkeys(_as_dependency(file, root) for file in (*inside, *filterfalse(is_listed, data))))
    if names:
        with editing_yaml(path) as document:
            _dependencies(document, stage).extend(names)
        say(f"Added {', '.join(names)} to the deps of the stage {stage} in dvc.yaml; commit it")
    for file in unlisted:
        if file not in inside:
            say(f"warning: DVC does not watch {file}; list it under the deps of the stage {stage} in dvc.yaml")


def drop_missing_dependencies(workspace: Workspace) -> None:
    """Remove the files that are gone from the stages that list the user's own, or DVC would refuse to run them.

    Each stage lists again whatever params.yaml names by now.
    """
    path = workspace.root / "dvc.yaml"
    for stage in ("inputs", "sources", "experiments"):
        listed = [name for name in _dependencies(read_yaml(path), stage) if "${" not in str(name)]
        if stage == "experiments":  # its other dependencies are missing until they have been made
            listed = [name for name in listed if str(name).endswith(".py")]
        if missing := [name for name in listed if not (workspace.root / str(name)).exists()]:
            with editing_yaml(path) as document:
                for name in missing:
                    _dependencies(document, stage).remove(name)
            say(f"Removed {', '.join(map(str, missing))} from the deps of the stage {stage} in dvc.yaml; commit it")


def _as_dependency(file: Path, root: Path) -> str:
    """Return the path as seen from the workspace, unless it was given as an absolute one outside it."""
    if inside := path_within(root, file):
        return str(inside)
    return os.path.relpath(file, root) if file.is_relative_to(root) else str(file)


def _dependencies(document: dict, stage: str) -> list:
    entry = document["stages"].get(stage, {})
    return entry.get("do", entry).setdefault("deps", [])
