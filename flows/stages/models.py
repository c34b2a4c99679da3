"""The stage `models`: the flow of one entry, whose champion is the stage's output."""

from collections.abc import Callable

from flows._utils.console import say
from flows.release.flow import HELD_BACK_STATE, release_model
from flows.release.inputs import Inputs
from flows.run.records import calling_flows
from flows.workspace import Workspace
from flows.workspace.inboxes import make_inboxes
from flows.workspace.pipeline_file import complete_pipeline
from radpl.errors import RadplError


def release_stage(workspace: Workspace, name: str, server_ready: Callable[[], str], *, force: bool) -> None:
    """A model that is held back is no failure of the stage, unless there is no champion to put out in its place."""
    make_inboxes(workspace, Inputs.of(workspace, name).params)
    complete_pipeline(workspace, has_models=True)
    server_ready()
    with calling_flows():
        state = release_model(name, str(workspace.root), force, return_state=True)
    if state.name != HELD_BACK_STATE:
        state.result()  # raises whatever has ended the run
        say(str(state.message))
    elif workspace.model_file(name).exists():
        say(f"warning: {state.message}")
    else:
        raise RadplError(str(state.message))
