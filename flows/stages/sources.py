"""The stage `sources`: for each feature set, a digest of the user's own networks and code that it is made with.

DVC gives every stage of a `foreach` the same list of files. Each depends on its own digest instead, and so only the
stages that use a file are stale after it has changed.
"""

from flows.config.params import load_params
from flows.run.sources import step_files, steps_digest
from flows.workspace import Workspace
from flows.workspace.pipeline_file import depend_on
from radpl._utils.atomic import remove_others, write_text
from radpl.errors import at


def digest_sources(workspace: Workspace) -> None:
    params, _ = load_params(workspace.params)
    files = []
    for name, entry in params.features.items():
        with at("features", name):
            write_text(workspace.sources / name, steps_digest(entry.steps) + "\n")
            files += step_files(entry.steps)
    for folder in (workspace.sources, workspace.features):  # later stages depend on these, even with no feature set
        folder.mkdir(exist_ok=True)
    remove_others(workspace.sources, {workspace.sources / name for name in params.features})
    depend_on(workspace, "sources", files)
