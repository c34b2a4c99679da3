"""The folders into which users drop images for a model to label."""

import os
import re
from contextlib import suppress
from pathlib import Path

from flows._utils.console import say
from flows.config.schema import Params
from flows.workspace.folder import Workspace, git
from flows.workspace.ignore_file import ignore
from radpl.errors import RadplError

WILDCARDS = re.compile(r"[\\*?\[]")


def make_inboxes(workspace: Workspace, params: Params) -> None:
    """Create each model's inbox, and have git ignore the images that arrive there."""
    if workspace.is_throwaway:
        return
    for name, entry in params.models.items():
        if not entry.inbox:
            continue
        inbox = (workspace.root / Path(entry.inbox).expanduser()).resolve()
        if inbox.is_file():
            raise RadplError(f"models: {name}: the inbox {entry.inbox} is a file; name a folder")
        _make_inbox(workspace.root.resolve(), inbox)


def _make_inbox(root: Path, inbox: Path) -> None:
    repository = Path(git(root, "rev-parse", "--show-toplevel") or root)
    if not inbox.is_relative_to(repository):
        with suppress(OSError):  # it may be on a disk that is not mounted now
            inbox.mkdir(exist_ok=True)
        return
    inbox.mkdir(parents=True, exist_ok=True)
    is_ignored = git(root, "check-ignore", "--no-index", str(inbox)) is not None
    if is_ignored or root.is_relative_to(inbox):
        return
    base = root if inbox.is_relative_to(root) else repository
    escaped = WILDCARDS.sub(r"\\\g<0>", inbox.relative_to(base).as_posix())
    # `git add` refuses even a tracked file if its folder is ignored as a whole.
    pattern = f"/{escaped}/*" if git(inbox, "ls-files") else f"/{escaped}/"
    if ignore(base, [pattern]):
        say(f"Added {pattern} to {os.path.relpath(base / '.gitignore', root)}; commit it")
