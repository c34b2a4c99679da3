"""The stage `sources`, which hashes the user's own networks, code and tables of labels for each feature set.

DVC gives every stage of a `foreach` the same list of dependencies. Each feature set depends on its own hash instead,
so a changed file makes only the feature sets that use it stale. A workspace gets this stage with its first such file.
"""

from flows.config.params import load_params
from flows.run.sources import step_files, steps_digest
from flows.workspace import Workspace
from flows.workspace.label_tables import outside_tables
from flows.workspace.outputs import rewriting
from flows.workspace.pipeline_file import depend_on
from radpl._utils.atomic import write_text
from radpl._utils.digest import files_digest
from radpl.errors import at


def digest_sources(workspace: Workspace) -> None:
    """Write each feature set's hash to radpl.sources/NAME, and list the hashed files in dvc.yaml."""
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
    depend_on(workspace, "sources", files, tables)
