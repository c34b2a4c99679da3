"""Which version of a workspace's data a model was trained on, and getting that version back."""

import json
import mimetypes
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path

from flows._utils.console import say
from flows.workspace.data_versions import POINTER, committed_versions, dvc_repository, named_version, visible_files
from flows.workspace.folder import Workspace, path_within
from radpl._utils.atomic import write_text
from radpl._utils.drafts import scratch_folder
from radpl.datasets.files.members import is_litter, list_members
from radpl.errors import RadplError
from radpl.storage.record import Lineage


def lineage_of(workspace: Workspace, paths: Iterable[Path]) -> Lineage:
    """Return the commit and the version of the data that these paths were read from.

    Call it once they have been read, so that a change meanwhile does not go unnoticed.
    """
    if not (workspace.exists and (workspace.root / POINTER).is_file()):
        return Lineage()
    inside = [found for path in paths if (found := path_within(workspace.data, path)) and found.parts]
    datasets = list(dict.fromkeys(path.parts[0] for path in inside))
    data_hash = _data_hash(workspace, inside) if datasets else None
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
    version = f"{data_hash.removesuffix('.dir')}.dir"
    try:
        with _checked_out(workspace, version, name, partial(_fetch_version, workspace, version, name)) as folder:
            _copy_atomically(folder, target)
    except RadplError as error:
        raise RadplError(
            f"DVC cannot give data/{name} at {data_hash} ({error}). It may never have been pushed, or `dvc gc` may "
            "have removed it"
        ) from error


def fetch_file(workspace: Workspace, output: Path, md5: str) -> bytes:
    """Return the content of a stage's output that dvc.lock names by this hash, from DVC's cache or else its remote."""
    with _checked_out(workspace, md5, "", partial(workspace.dvc, "fetch", str(output))) as file:
        return file.read_bytes()


def has_remote(workspace: Workspace) -> bool:
    return bool(workspace.dvc("remote", "list").strip())


def _data_hash(workspace: Workspace, paths: list[Path]) -> str | None:
    """Return the version of data/ that holds all the files at these paths within it, or warn and return None."""
    try:
        if json.loads(workspace.dvc("status", "--json", POINTER)):
            raise RadplError("data/ differs from data.dvc; run `dvc add data` before you train")
        _check_saved(workspace, paths)
    except RadplError as error:
        say(f"warning: the model will have no version of its data to get back, since {error}")
        return None
    return named_version(workspace)


def _check_saved(workspace: Workspace, paths: list[Path]) -> None:
    """Raise an error if DVC silently passes over samples at these paths within data/."""
    files = [file for path in paths for file in _files_at(workspace.data / path)]
    folders = {folder for file in files for folder in file.relative_to(workspace.data).parents[:-1]}
    if links := sorted(folder for folder in folders if (workspace.data / folder).is_symlink()):
        raise RadplError(
            f"data/{links[0]} is a link to a folder, whose files DVC neither stores nor watches; put a copy of that "
            "folder in its place, and run `dvc add data`"
        )
    with dvc_repository(workspace) as repository:
        seen = set(visible_files(repository, workspace))
    if hidden := [file for file in files if file not in seen and _is_image(file)]:
        raise RadplError(
            f".dvcignore hides {hidden[0].relative_to(workspace.root)} from DVC; stop ignoring it or move it out of "
            "the set, and run `dvc add data`"
        )


def _is_image(file: Path) -> bool:
    kind, _ = mimetypes.guess_type(file)
    return kind is not None and kind.startswith("image/")


def _files_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [member.file for member in list_members(path) if member.file and not is_litter(member.path)]


@contextmanager
def _checked_out(workspace: Workspace, md5: str, inner: str, fetch: Callable[[], object]) -> Iterator[Path]:
    """Yield the file or folder that has this hash, or the folder ``inner`` within it.

    A version-aware remote finds files by their paths and not by their hashes, so there ``fetch`` fills the cache.
    """
    # DVC takes no pointer from an ignored folder, such as .radpl.
    with scratch_folder(workspace.root) as scratch:
        write_text(scratch / POINTER, json.dumps({"outs": [{"md5": md5, "hash": "md5", "path": "data"}]}))
        path = scratch / "data" / inner
        failure = _failure_of(workspace, "checkout", path)
        if failure and not has_remote(workspace):
            raise RadplError(f"there is no remote, and DVC's cache does not give it: {failure}")
        if failure and _has_version_aware_remote(workspace):
            fetch()
            failure = _failure_of(workspace, "checkout", path)
        if failure:
            failure = _failure_of(workspace, "pull", path)
        if failure:
            raise RadplError(f"DVC's cache and its remote do not give it: {failure}")
        yield path


def _failure_of(workspace: Workspace, command: str, path: Path) -> str | None:
    """Run a DVC command that is to create a path. Return why it has not, or None if it has."""
    try:
        workspace.dvc(command, str(path))
    except RadplError as error:
        return " ".join(str(error).partition("failed: ")[2].split()) or f"`dvc {command}` failed"
    return None if path.exists() else "that version has no such set"


def _has_version_aware_remote(workspace: Workspace) -> bool:
    with dvc_repository(workspace) as repository:
        return any(remote.get("version_aware") for remote in repository.config["remote"].values())


def _fetch_version(workspace: Workspace, version: str, name: str) -> None:
    """Fetch a set by the pointer that names this version: the present one, or that of the last commit that does."""
    if named_version(workspace) == version:
        workspace.dvc("fetch", f"data/{name}")
    elif commit := next((commit for commit, named in committed_versions(workspace) if named == version), None):
        _fetch_at(workspace, commit, f"data/{name}")


def _fetch_at(workspace: Workspace, commit: str, target: str) -> None:
    """Fetch a path of the workspace as a commit names it, which `dvc fetch` has no option for."""
    with chdir(workspace.root), dvc_repository(workspace) as repository:
        try:
            repository.fetch([target], revs=[commit], workspace=False)
        except Exception as error:  # the errors of the remotes' clients share no narrower base
            raise RadplError(f"DVC cannot fetch it: {' '.join(str(error).split())}") from error


def _copy_atomically(source: Path, target: Path) -> None:
    """Copy a folder so that it appears whole. Moving it would not do, as DVC may have made links into its cache."""
    target.absolute().parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(target.absolute().parent) as scratch:
        shutil.copytree(source, scratch / "whole", copy_function=shutil.copyfile)
        (scratch / "whole").rename(target)
