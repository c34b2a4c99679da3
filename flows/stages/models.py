"""The stage `models`, which trains, judges and releases one entry of `models`. Its output is the champion's file."""

from flows._utils.console import say
from flows.servers.prefect_server import prefect_server
from flows.workspace import Workspace
from radpl.errors import RadplError


def release_stage(workspace: Workspace, name: str, *, force: bool) -> None:
    """Run the release flow. A model that is held back fails the stage only if there is no champion to keep."""
    with prefect_server(workspace) as server_ready:
        # These imports take seconds, during which the server starts.
        from flows.release.flow import HELD_BACK_STATE, release_model
        from flows.release.inputs import Inputs
        from flows.run.records import calling_flows
        from flows.workspace.inboxes import make_inboxes
        from flows.workspace.pipeline_file import upgrade_edited_pipeline

        make_inboxes(workspace, Inputs.of(workspace, name).params)
        upgrade_edited_pipeline(workspace, has_models=True)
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
