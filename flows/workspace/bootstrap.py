"""Making a workspace, and making a fresh clone of one ready for `dvc repro`."""

import shlex
import shutil
import sys
from pathlib import Path

from flows.config.params import load_params
from flows.workspace.data_sets import restore_data
from flows.workspace.folder import Workspace, git
from flows.workspace.ignore_file import ignore
from flows.workspace.inboxes import make_inboxes
from flows.workspace.pipeline_file import PIPELINE, TEMPLATE, add_models_stage, upgrade_pipeline
from radpl._utils.atomic import write_bytes, write_text
from radpl._utils.digest import code_digest, digest, files_digest
from radpl.errors import RadplError

TEMPLATE_FILES = {"params.yaml": "params.yaml", "dvc.yaml": PIPELINE, "prefect.yaml": "prefect.yaml"}
IGNORED = (
    "/data",
    "/radpl.sources/",
    "/features/",
    "/results/",
    "/report/",
    "/models/",
    "/answers/",
    "/dvc_plots/",
    "/mlflow.db*",
    "/mlruns/",
)
#: Outside the checkout the code is not there for DVC to hash, so the stages depend on this digest of it.
CODE_STAMP = "radpl.version"


def init_workspace(folder: Path, *, is_empty: bool = False) -> None:
    folder = folder.absolute()
    for name in (*TEMPLATE_FILES, "data", "data.dvc", ".dvc"):
        if (folder / name).exists():
            raise RadplError(f"{folder / name} exists already; choose a folder without it")
    folder.mkdir(parents=True, exist_ok=True)
    before, workspace = set(folder.iterdir()), Workspace(folder, folder)
    try:
        _fill(workspace, TEMPLATE_FILES | {"params.yaml": "empty-params.yaml"} if is_empty else TEMPLATE_FILES)
    except BaseException:
        for made in set(folder.iterdir()) - before:
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        raise


def prepare(workspace: Workspace) -> None:
    params, _ = load_params(workspace.params)
    restore_data(workspace, params)
    make_inboxes(workspace, params)
    upgrade_pipeline(workspace)
    if params.models:
        add_models_stage(workspace)
    # dvc.yaml looks here last, for those who run dvc without activating its environment.
    launcher = workspace.state / "bin" / "radpl"
    write_text(launcher, f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m flows "$@"\n')
    launcher.chmod(0o755)
    if CODE_STAMP in (workspace.root / "dvc.yaml").read_text():
        package = Path(__file__).parents[1]
        sources = [files_digest(path, "*.py") for path in (package, package.parent / "radpl" / "report")]
        write_text(workspace.root / CODE_STAMP, digest(code_digest(), sources) + "\n")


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
    workspace.dvc("add", "data")
    if is_own_repository:  # `dvc exp run` needs a commit to start from
        git(folder, "add", *TEMPLATE_FILES, CODE_STAMP, "data.dvc", ".gitignore", ".dvc", ".dvcignore")
        stand_in = [] if git(folder, "var", "GIT_COMMITTER_IDENT") else ["-c", "user.name=radpl", "-c", "user.email="]
        git(folder, *stand_in, "commit", "--no-verify", "--no-gpg-sign", "--message", "Start a radpl workspace")
