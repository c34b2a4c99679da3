"""The stage `inputs`, which hashes everything that an entry of `models` is trained from.

DVC hashes a stage's dependencies when the stage ends, so images that arrive during training would count as trained on.
This stage ends before the training starts.
"""

import os

from flows.release.inputs import Inputs
from flows.workspace import Workspace
from flows.workspace.data_versions import note_version
from flows.workspace.pipeline_file import depend_on
from radpl._utils.atomic import write_text


def digest_inputs(workspace: Workspace, name: str) -> None:
    """Write the hash to models/NAME.inputs, and list the user's own files in dvc.yaml."""
    if "DVC_STAGE" in os.environ:  # DVC has just brought data.dvc up to date
        note_version(workspace)
    inputs = Inputs.of(workspace, name)
    write_text(workspace.inputs_file(name), inputs.key)
    depend_on(workspace, "inputs", inputs.own_files, inputs.paths)
