"""Comparing data/ with the versions of it that DVC has saved, by content."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from ruamel.yaml import YAMLError

from flows.config.yaml_files import plain_yaml
from flows.workspace.folder import Workspace, git
from radpl._utils.atomic import write_text
from radpl._utils.digest import file_digest
from radpl.errors import RadplError

if TYPE_CHECKING:
    from dvc.repo import Repo

POINTER = "data.dvc"
#: DVC's hash of a folder, which names one version of data/.
VERSION = re.compile(r"[0-9a-f]{32}\.dir")
#: In .radpl, the version that data/ last held.
LAST_VERSION = "data-version"
MAX_COMMITS = 100
#: The path within data/ and the MD5 of each file.
Listing = set[tuple[str, str]]


def named_version(workspace: Workspace) -> str | None:
    """Return the version that data.dvc names."""
    pointer = workspace.root / POINTER
    return _version_in(pointer.read_text()) if pointer.exists() else None


def committed_versions(workspace: Workspace) -> Iterator[tuple[str, str]]:
    """Yield each of git's recent commits that changed data.dvc, with the version that it names, newest first."""
    commits = git(
        workspace.root, "rev-list", "--full-history", f"--max-count={MAX_COMMITS}", "--branches", "HEAD", "--", POINTER
    )
    for commit in (commits or "").split():
        if version := _version_in(git(workspace.root, "show", f"{commit}:./{POINTER}") or ""):
            yield commit, version


@lru_cache(maxsize=4)
def _version_in(pointer: str) -> str | None:
    """Return the version that the text of a pointer names, or None if it names none.

    After a push to a version-aware remote, a pointer lists its files in place of their joint hash.
    """
    if found := VERSION.search(pointer):
        return found[0]
    from dvc_data.hashfile.tree import Tree

    try:
        tree = Tree.from_list(plain_yaml().load(pointer)["outs"][0]["files"], hash_name="md5")
    except (YAMLError, LookupError, TypeError):  # as when a merge has left its conflict in the file
        return None
    tree.digest()
    return tree.oid


def note_version(workspace: Workspace) -> None:
    """Remember the version that data.dvc names. Call it when data/ is known to hold that version."""
    if not workspace.is_throwaway and (version := named_version(workspace)):
        write_text(workspace.state / LAST_VERSION, version)


def last_version(workspace: Workspace) -> str | None:
    """Return the version that was last noted."""
    path = workspace.state / LAST_VERSION
    return path.read_text() if path.exists() else None


@contextmanager
def dvc_repository(workspace: Workspace) -> Iterator["Repo"]:
    """Open DVC's repository in this process. None of its commands lists a version's files without git."""
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    try:
        with Repo(str(workspace.root)) as repository:
            yield repository
    except DvcException as error:
        raise RadplError(f"DVC cannot open {workspace.root}: {' '.join(str(error).split())}") from error


def saved_listing(repository: "Repo", version: str | None) -> Listing | None:
    """Return the files of a version, or None if DVC's cache does not list them."""
    if version is None or not (path := _cache_file(repository, version)).exists():
        return None
    return {(entry["relpath"], entry["md5"]) for entry in json.loads(path.read_bytes())}


def visible_files(repository: "Repo", workspace: Workspace) -> list[Path]:
    """Return the files that are in data/ now, but for those that .dvcignore hides."""
    paths = map(Path, repository.dvcignore.find(repository.fs, str(workspace.data)))
    return [path for path in paths if path.is_file()]


def present_listing(repository: "Repo", workspace: Workspace) -> Listing:
    """Return the listing of the files in data/ that DVC sees."""
    return {_entry(workspace.data, path) for path in visible_files(repository, workspace)}


def folder_listing(data: Path, name: str) -> Listing:
    """Return every file of the set of that name under ``data``. What a link leads to is not the set's own."""
    if (data / name).is_symlink():
        return set()
    paths = [Path(parent, file) for parent, _, files in os.walk(data / name) for file in files]
    return {_entry(data, path) for path in [data / name, *paths] if path.is_file() and not path.is_symlink()}


def restorable_listing(workspace: Workspace) -> Listing:
    """Return those files of the version that data.dvc names which DVC's cache holds."""
    with dvc_repository(workspace) as repository:
        saved = saved_listing(repository, named_version(workspace)) or set()
        return {(name, md5) for name, md5 in saved if _cache_file(repository, md5).exists()}


def is_in_cache(workspace: Workspace, md5: str) -> bool:
    """Return whether DVC's cache holds the file that has this hash."""
    if not (workspace.root / ".dvc").is_dir():
        return False
    with dvc_repository(workspace) as repository:
        return _cache_file(repository, md5).exists()


def _entry(data: Path, path: Path) -> tuple[str, str]:
    return path.relative_to(data).as_posix(), file_digest(path, "md5")


def _cache_file(repository: "Repo", md5: str) -> Path:
    return Path(repository.cache.local.oid_to_path(md5))
