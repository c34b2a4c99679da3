"""The stage `models`: the flow of one entry, whose champion is the stage's output."""

from collections.abc import Callable

from flows.console import say
from flows.release.flow import HELD_BACK_STATE, release_model
from flows.release.target import Target
from flows.run.records import calling_flows
from flows.run.sources import method_files, step_files
from flows.workspace import Workspace
from flows.workspace.pipeline_file import depend_on
from radpl.errors import RadplError


def release_stage(workspace: Workspace, name: str, server_ready: Callable[[], str], *, force: bool) -> None:
    """A model that is held back is no failure of the stage, unless there is no champion to put out in its place."""
    target = Target.open(workspace, name)
    entry = target.entry
    own_files = method_files(entry.method_name, entry.method_entry.settings) + step_files(entry.steps or [])
    depend_on(workspace, "models", [*target.paths, *own_files])

    server_ready()
    with calling_flows():
        state = release_model(name, str(workspace.root), force, return_state=True)
    if state.name != HELD_BACK_STATE:
        state.result()  # raises whatever has ended the run
    if target.champion() is None and not workspace.is_throwaway:
        raise RadplError(f"{state.message}. `radpl models promote {name} VERSION` releases one by hand")
    if state.name == HELD_BACK_STATE:
        say(f"warning: {state.message}. Mend the data, or release it by hand with `radpl models promote`")
    else:
        say(str(state.message))
