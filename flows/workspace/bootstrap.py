"""Making a workspace, and making a fresh clone of one ready for `dvc repro`."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flows._utils.console import say
from flows.config.params import load_params
from flows.workspace.data_sets import restore_data
from flows.workspace.folder import Workspace, git
from flows.workspace.ignore_file import ignore
from flows.workspace.inboxes import make_inboxes
from flows.workspace.pipeline_file import (
    PIPELINE,
    TEMPLATE,
    add_own_files_stage,
    drop_missing_dependencies,
    upgrade_edited_pipeline,
    upgrade_pipeline,
)
from flows.workspace.readme import README_NAMES, write_readme
from flows.workspace.sweeps import upgrade_methods
from radpl._utils.atomic import write_bytes, write_text
from radpl._utils.digest import code_digest, digest, files_digest
from radpl.errors import RadplError

TEMPLATE_FILES = {"params.yaml": "params.yaml", "dvc.yaml": PIPELINE, "prefect.yaml": "prefect.yaml"}
#: The stages' outputs, which DVC rewrites.
OUTPUT_FOLDERS = ("radpl.sources", "features", "results", "report", "models", "answers")
IGNORED = ("/data", *(f"/{name}/" for name in OUTPUT_FOLDERS), "/dvc_plots/", "/mlflow.db*", "/mlruns/", "__pycache__/")
#: Outside the checkout the code is not there for DVC to hash, so the stages depend on this digest of it.
CODE_STAMP = "radpl.version"
#: What `radpl init` creates, and so must not find.
CREATED = (*TEMPLATE_FILES, CODE_STAMP, "data", "data.dvc", ".dvc")


def init_workspace(folder: Path, *, is_empty: bool = False) -> None:
    """Make a new workspace in a folder, or leave the folder as it was."""
    folder = folder.absolute()
    _check_free(folder)
    folder.mkdir(parents=True, exist_ok=True)
    files = TEMPLATE_FILES | {"params.yaml": "empty-params.yaml"} if is_empty else TEMPLATE_FILES
    with _undone_on_error(folder):
        _fill(Workspace(folder, folder), files)


def prepare(workspace: Workspace) -> None:
    """Make a workspace ready for `dvc repro`, after a clone or an upgrade."""
    params, _ = load_params(workspace.params)
    restore_data(workspace, params)
    make_inboxes(workspace, params)
    upgrade_pipeline(workspace)
    upgrade_edited_pipeline(workspace, has_models=bool(params.models))
    drop_missing_dependencies(workspace)
    # dvc.yaml looks here last, for those who run dvc without activating its environment.
    launcher = workspace.state / "bin" / "radpl"
    write_text(launcher, f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m flows "$@"\n')
    launcher.chmod(0o755)
    if CODE_STAMP in (workspace.root / "dvc.yaml").read_text():
        _renew_code_stamp(workspace)


def _renew_code_stamp(workspace: Workspace) -> None:
    """Write the digest of the installed code. A new one makes every stage stale, so upgrade the other files then."""
    path, package = workspace.root / CODE_STAMP, Path(__file__).parents[1]
    sources = [files_digest(folder, "*.py") for folder in (package, package.parent / "radpl" / "report")]
    stamp = digest(code_digest(), sources)
    if path.exists() and path.read_text().strip() != stamp:
        say("This is not the radpl that the workspace last used, so the next `dvc repro` runs its stages again")
        add_own_files_stage(workspace)
        upgrade_methods(workspace)
        write_readme(workspace.root)
    write_text(path, stamp + "\n")


def _check_free(folder: Path) -> None:
    """Refuse a folder whose own files a workspace would overwrite, hand to DVC, or hide from git."""
    taken = [name for name in (*CREATED, "dvc.lock") if os.path.lexists(folder / name)]
    for name in OUTPUT_FOLDERS:
        path = folder / name
        if path.is_file() or any(path.glob("*")):
            taken.append(name)
    if taken:
        raise RadplError(
            f"{folder / taken[0]} exists already, and a workspace needs that name; move it away, or make the "
            f"workspace in a folder of its own, as with `radpl init {shlex.quote(os.path.relpath(folder / 'work'))}`"
        )


@contextmanager
def _undone_on_error(folder: Path) -> Iterator[None]:
    """If the block fails, delete what `radpl init` has created, and restore the user's .gitignore."""
    paths = [folder / name for name in (*CREATED, *README_NAMES, ".git", ".gitignore", ".dvcignore", ".radpl")]
    new = [path for path in paths if not os.path.lexists(path)]
    ignore_file = folder / ".gitignore"
    ignored = ignore_file.read_bytes() if ignore_file.exists() else None
    try:
        yield
    except BaseException:
        for path in new:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        if ignored is not None:
            write_bytes(ignore_file, ignored)
        raise


def _fill(workspace: Workspace, files: dict[str, str]) -> None:
    folder = workspace.root
    for name, source in files.items():
        write_bytes(folder / name, (TEMPLATE / source).read_bytes())
    ignore(folder, IGNORED)

    place = git(folder, "rev-parse", "--show-prefix")
    is_own_repository = place is None and git(folder, "init") is not None
    if is_own_repository or place == "":
        workspace.dvc("init")
    else:
        workspace.dvc("init", "--subdir" if place else "--no-scm")
    config = folder / ".dvc" / "config"
    write_text(config, (config.read_text() or "[core]\n") + "    analytics = false\n    check_update = false\n")
    prepare(workspace)
    readme = [path.name for path in filter(None, [write_readme(folder)])]
    workspace.dvc("add", "data")
    if is_own_repository:  # `dvc exp run` needs a commit to start from
        git(folder, "add", *TEMPLATE_FILES, *readme, CODE_STAMP, "data.dvc", ".gitignore", ".dvc", ".dvcignore")
        stand_in = [] if git(folder, "var", "GIT_COMMITTER_IDENT") else ["-c", "user.name=radpl", "-c", "user.email="]
        git(folder, *stand_in, "commit", "--no-verify", "--no-gpg-sign", "--message", "Start a radpl workspace")
