"""The stage `sources`: for each feature set, a digest of the user's own networks, code and tables of labels.

DVC gives every stage of a `foreach` the same list of files. Each depends on its own digest instead, and so only the
stages that use a file are stale after it has changed.
"""

from flows.config.params import load_params
from flows.run.sources import step_files, steps_digest
from flows.workspace import Workspace
from flows.workspace.label_tables import outside_tables
from flows.workspace.outputs import rewriting
from flows.workspace.pipeline_file import FEATURES_PLACEHOLDER, depend_on
from radpl._utils.atomic import write_text
from radpl._utils.digest import files_digest
from radpl.errors import at


def digest_sources(workspace: Workspace) -> None:
    params, _ = load_params(workspace.params)
    files, tables = [], []
    with rewriting(workspace, workspace.sources, looks_like_ours=True) as folder:
        for name, entry in params.features.items():
            with at("features", name):
                own_tables = outside_tables(workspace, params, entry.dataset)
                digests = [steps_digest(entry.steps), *map(files_digest, own_tables)]
                write_text(folder / name, "\n".join(digests) + "\n")
                files += step_files(entry.steps)
                tables += own_tables
    write_text(workspace.root / FEATURES_PLACEHOLDER, "The stage `experiments` depends on this folder.\n")
    depend_on(workspace, "sources", files, tables)
