"""The stage `inputs`: for an entry of `models`, the key of all that it is trained from.

DVC hashes a stage's dependencies when the stage has ended, and so would take images that arrive during training for
trained on. This stage ends before the training starts.
"""

from flows.release.inputs import Inputs
from flows.workspace import Workspace
from flows.workspace.pipeline_file import depend_on
from radpl._utils.atomic import write_text


def digest_inputs(workspace: Workspace, name: str) -> None:
    inputs = Inputs.of(workspace, name)
    write_text(workspace.inputs_file(name), inputs.key)
    depend_on(workspace, "inputs", inputs.own_files, inputs.paths)
