"""Which version of a workspace's data a model was trained on, and getting that version back."""

import json
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from flows._utils.console import say
from flows.config.params import read_yaml
from flows.workspace.data_versions import POINTER
from flows.workspace.folder import Workspace
from radpl._utils.atomic import write_text
from radpl._utils.drafts import scratch_folder
from radpl.errors import RadplError
from radpl.storage.record import Lineage


def lineage_of(workspace: Workspace, paths: Iterable[Path]) -> Lineage:
    """Return the commit and the version of the data that these paths were read from.

    Call it once they have been read, so that a change meanwhile does not go unnoticed.
    """
    if not (workspace.exists and (workspace.root / POINTER).is_file()):
        return Lineage()
    data = workspace.data.resolve()
    inside = [path.relative_to(data) for path in map(Path.resolve, paths) if data in path.parents]
    datasets = list(dict.fromkeys(path.parts[0] for path in inside))
    data_hash = _data_hash(workspace) if datasets else None
    is_changed = bool(datasets) and data_hash is None
    return Lineage(workspace.commit(), is_changed or workspace.is_dirty(), datasets, data_hash)


def get_data(workspace: Workspace, name: str, data_hash: str, target: Path) -> None:
    """Copy a set, as it was when data/ had that hash, from DVC's cache or else from its remote."""
    if not re.fullmatch(r"[0-9a-f]{32}(\.dir)?", data_hash):
        raise RadplError(f"'{data_hash}' is no hash of DVC's; `radpl models show` prints a model's")
    if not re.fullmatch(r"[^/.][^/]*", name):
        raise RadplError(f"'{name}' is not the name of a folder in data/")
    if target.exists():
        raise RadplError(f"{target} exists already; name a new folder")
    try:
        with _checked_out(workspace, f"{data_hash.removesuffix('.dir')}.dir", name) as folder:
            _copy_atomically(folder, target)
    except RadplError as error:
        raise RadplError(
            f"DVC cannot give data/{name} at {data_hash} ({error}). It may never have been pushed, or `dvc gc` may "
            "have removed it"
        ) from error


def fetch_file(workspace: Workspace, md5: str) -> bytes:
    """Return the file that has this hash, from DVC's cache or else from its remote."""
    try:
        with _checked_out(workspace, md5) as file:
            return file.read_bytes()
    except RadplError as error:
        if has_remote(workspace):
            raise RadplError("DVC's cache and its remote do not give it") from error
        raise RadplError("there is no remote, and DVC's cache does not give it") from error


def has_remote(workspace: Workspace) -> bool:
    return bool(workspace.dvc("remote", "list").strip())


def _data_hash(workspace: Workspace) -> str | None:
    try:
        if json.loads(workspace.dvc("status", "--json", POINTER)):
            raise RadplError("data/ differs from data.dvc; run `dvc add data` before you train")
    except RadplError as error:
        say(f"warning: the model will have no version of its data to get back, since {error}")
        return None
    return read_yaml(workspace.root / POINTER)["outs"][0]["md5"]


@contextmanager
def _checked_out(workspace: Workspace, md5: str, inner: str = "") -> Iterator[Path]:
    """Yield the file or folder that has this hash, or the folder ``inner`` within it."""
    # DVC takes no pointer from an ignored folder, such as .radpl.
    with scratch_folder(workspace.root) as scratch:
        write_text(scratch / POINTER, json.dumps({"outs": [{"md5": md5, "hash": "md5", "path": "data"}]}))
        _check_out(workspace, path := (scratch / "data" / inner))
        yield path


def _check_out(workspace: Workspace, path: Path) -> None:
    for command in ["checkout", "pull"] if has_remote(workspace) else ["checkout"]:
        try:
            workspace.dvc(command, str(path))
        except RadplError as error:
            cause = " ".join(str(error).partition("failed: ")[2].split())
            continue
        if path.exists():
            return
        cause = "that version has no such set"
    raise RadplError(cause)


def _copy_atomically(source: Path, target: Path) -> None:
    """Copy a folder so that it appears whole. Moving it would not do, as DVC may have made links into its cache."""
    target.absolute().parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(target.absolute().parent) as scratch:
        shutil.copytree(source, scratch / "whole", copy_function=shutil.copyfile)
        (scratch / "whole").rename(target)
