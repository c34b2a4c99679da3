"""Deciding what a scheduled run may pull, so that it never undoes a change that was made to data/ here."""

from itertools import chain

from flows._utils.console import say
from flows.config.params import load_params
from flows.workspace.data_versions import (
    POINTER,
    Listing,
    committed_versions,
    dvc_repository,
    last_version,
    named_version,
    present_listing,
    saved_listing,
)
from flows.workspace.folder import Workspace
from radpl.errors import RadplError


def has_pointer_moved(workspace: Workspace) -> bool:
    """Return whether data.dvc names another version than data/ was last known to hold."""
    return named_version(workspace) != last_version(workspace)


def targets_to_pull(workspace: Workspace) -> list[str]:
    """Return data.dvc if data/ has no changes of its own to lose, and otherwise only the sets that are missing.

    If the pointer has moved, fetch its version first. It is an error if both it and data/ have changed.
    """
    params, _ = load_params(workspace.params)
    missing = [name for name in params.datasets if not (workspace.data / name).exists()]
    is_empty = not any(workspace.data.glob("*"))
    if is_empty or (has_pointer_moved(workspace) and _may_follow_pointer(workspace, missing)):
        return [POINTER]
    return [f"data/{name}" for name in missing]


def _may_follow_pointer(workspace: Workspace, missing: list[str]) -> bool:
    named, last = named_version(workspace), last_version(workspace)
    with dvc_repository(workspace) as repository:
        present = present_listing(repository, workspace)

        def changes_since(version: str | None) -> Listing | None:
            saved = saved_listing(repository, version)
            if saved is None:
                return None
            return present ^ {(name, md5) for name, md5 in saved if name.partition("/")[0] not in missing}

        # data/ started from the version that is most like it. The named one comes first, and so wins a tie.
        known: dict[str | None, Listing] = {}
        for version in chain([named], (version for _, version in committed_versions(workspace))):
            changes = changes_since(version)
            if changes == set():
                return True
            if changes is not None:
                known[version] = changes
        base = min(known, key=lambda version: len(known[version]), default=None)
        if base is None:
            return False
        if base != named:
            raise RadplError(_conflict(known[base], named))
        if changes_since(last) != set():
            return False
    say(f"data.dvc was put back, so data/ follows it. `radpl data get NAME {last} DIR` copies a set as it was")
    return True


def _conflict(changes: Listing, named: str | None) -> str:
    path, _ = min(changes)
    return (
        f"data/ has changes of its own, such as data/{path}, and data.dvc names a version that lacks them, so nothing "
        f"was pulled. Copy that version with `radpl data get {path.partition('/')[0]} {named} DIR`, bring what you "
        "want of it into data/, and run `dvc add data`"
    )
