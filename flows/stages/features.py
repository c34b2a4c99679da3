"""The stage `features`, which extracts one feature set of params.yaml into features/NAME."""

import os

from flows._utils.console import say
from flows.config.params import load_params
from flows.run.feature_source import WorkspaceFeatures
from flows.run.sources import step_files
from flows.workspace import Workspace
from flows.workspace.data_versions import note_version
from flows.workspace.label_tables import outside_tables
from flows.workspace.outputs import rewriting
from flows.workspace.pipeline_file import depend_on, has_stage
from radpl._utils.own_files import is_own_file
from radpl.errors import RadplError, at, unknown_name

#: Files that only some feature sets have. One left by somebody else would be read as part of the set.
OPTIONAL_FILES = ("groups.npy", "parts.npy")


def extract_features(workspace: Workspace, name: str) -> None:
    """Read the feature set's data, run its feature stages, and store the features."""
    if "DVC_STAGE" in os.environ:  # DVC has just brought data.dvc up to date
        note_version(workspace)
    params, _ = load_params(workspace.params)
    if name not in params.features:
        raise RadplError(unknown_name("feature set", name, params.features))
    entry = params.features[name]
    if not has_stage(workspace, "sources"):  # the first of the user's own files adds that stage
        with at("features", name):
            depend_on(workspace, "sources", step_files(entry.steps), outside_tables(workspace, params, entry.dataset))

    features = WorkspaceFeatures(workspace, params).extract(name)

    output = workspace.features / name
    looks_like_ours = is_own_file(output / "features.json", "features")
    with rewriting(workspace, output, looks_like_ours=looks_like_ours, reserved=OPTIONAL_FILES) as folder:
        features.save(folder)
    say(f"{entry.dataset}: {features.provenance.summary}")
    for note in features.provenance.notes:
        say(f"{name}: {note}")
