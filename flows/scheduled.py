"""The flow that schedules run: pull the data, `dvc repro`, and label the inboxes."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import UUID

import psutil
from prefect import Flow, State, flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas import FlowRun
from prefect.states import Cancelled, Crashed

from flows._utils.console import say
from flows._utils.processes import running
from flows.config.params import load_params
from flows.config.schema import Params
from flows.release.champion_file import sync_champions_to_registry
from flows.release.decision import experiment_of
from flows.release.flow import HELD_BACK_STATE, state_of
from flows.release.inbox import label_inbox
from flows.release.lock_entry import stage_of
from flows.release.target import Target
from flows.results.latest import LatestRuns
from flows.run.cancelling import LIST_VARIABLE, end_unfinished
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace, dvc_command
from flows.workspace.bootstrap import prepare
from flows.workspace.data_versions import POINTER, note_version
from flows.workspace.fresh_seed import draw_seed, take_back_unused_seed
from flows.workspace.lineage import has_remote
from flows.workspace.pulling import has_pointer_moved, targets_to_pull
from radpl.errors import RadplError

CLASH_SIGNS = ("is busy, it is being blocked by", "Unable to acquire lock")
#: DVC holds no stage for a moment between two, so it counts as idle only after this many quiet seconds.
IDLE_SECONDS = 2
CANCELLED, KILLED = "Its scheduled run was cancelled.", "Its process was killed."


def _run_name() -> str:
    return time.strftime("repro %Y-%m-%d %H:%M:%S")


def _announce(flow: Flow, flow_run: FlowRun, state: State) -> None:
    """Tell whoever watches the schedule's terminal how a run ended."""
    cause = (state.message or "").removeprefix("Flow run encountered an exception: ").removeprefix("RadplError: ")
    if state.is_completed():
        say(f"{flow_run.name}: done; {cause}" if cause else f"{flow_run.name}: done")
    elif state.is_cancelling() or state.is_cancelled():
        say(f"{flow_run.name}: cancelled")
    elif state.name == HELD_BACK_STATE:
        say(f"{flow_run.name}: {cause}")
    else:
        say(f"{flow_run.name}: failed: {cause}")


@flow(
    name="radpl-repro",
    flow_run_name=_run_name,
    on_completion=[_announce],
    on_failure=[_announce],
    on_cancellation=[_announce],
)
def repro(folder: str = ".", fresh_splits: bool = False) -> State:
    """Bring a workspace up to date. With ``fresh_splits``, a new seed goes into params.yaml first."""
    workspace = Workspace(Path(folder).absolute(), Path(folder).absolute())
    with workspace.exclusive("the scheduled run"):
        _wait_until_idle(workspace)
        clear_up(workspace, was_cancelled=False)  # the last run may have been killed
        if has_remote(workspace):
            _pull_data(workspace)
        prepare(workspace)
        params, _ = load_params(workspace.params)
        try:
            with _clearing_up(workspace):
                if fresh_splits:
                    get_run_logger().info("Drew the seed %s", draw_seed(workspace))
                run_dvc(workspace, "repro")
                sync_champions_to_registry(workspace)
                targets = [_decided(workspace, name) for name in params.models]
        except Exception:
            _publish(workspace, params)  # a champion goes on labelling, even if nothing can be trained
            raise
        for state in _publish(workspace, params):
            state.result()  # raises whatever has ended that run
        return state_of(targets)


def _publish(workspace: Workspace, params: Params) -> list[State]:
    """Leave the table of results as an artifact, label the inboxes, and return how each labelling ended."""
    if latest := LatestRuns.load(workspace):
        create_markdown_artifact(latest.markdown, key="results", description="The latest results")
    with_inbox = [name for name, entry in params.models.items() if entry.inbox]
    return [label_inbox(name, str(workspace.root), return_state=True) for name in with_inbox]


def clear_up(workspace: Workspace, *, was_cancelled: bool) -> None:
    """Take back an unused seed, and end what the stages of the last scheduled run left open in Prefect and MLflow."""
    take_back_unused_seed(workspace)
    listing = _flow_runs_file(workspace)
    if listing.exists():
        state: State = Cancelled(message=CANCELLED) if was_cancelled else Crashed(message=KILLED)
        end_unfinished(map(UUID, listing.read_text().split()), state)
        listing.unlink()
        Tracker.open(workspace)  # this closes the runs that no process is working on


@contextmanager
def _clearing_up(workspace: Workspace) -> Iterator[None]:
    """Clear up when this block ends. Prefect cancels a run with a signal, which arrives as no ordinary exception."""
    was_cancelled = False
    try:
        yield
    except BaseException as error:
        was_cancelled = not isinstance(error, Exception)
        raise
    finally:
        clear_up(workspace, was_cancelled=was_cancelled)


def _flow_runs_file(workspace: Workspace) -> Path:
    return workspace.state / "scheduled-flow-runs"


def _decided(workspace: Workspace, name: str) -> Target:
    """Make sure that an entry has been judged, and that its file is the champion.

    DVC sees the workspace and not the registry, which may be new, or have had an alias moved in MLflow's UI.
    """
    target = Target.open(workspace, name)
    if not target.is_decided():
        run_dvc(workspace, "repro", "--force", stage_of(name))
    with workspace.exclusive(experiment_of(name)):
        target.champion_file.write()
        target.champion_file.commit()
    return target


def _pull_data(workspace: Workspace) -> None:
    """Bring data/ in line with data.dvc, unless data/ has changes of its own: those are what a schedule retrains on."""
    if has_pointer_moved(workspace):
        run_dvc(workspace, "fetch", POINTER)
    targets = targets_to_pull(workspace)
    if targets:
        run_dvc(workspace, "pull", *targets)
    if POINTER in targets:
        note_version(workspace)


@task(name="dvc", task_run_name="dvc {command}", cache_policy=NO_CACHE)
def run_dvc(workspace: Workspace, command: str, *arguments: str) -> None:
    """Run DVC with its output in Prefect's log, and again if it clashed with another DVC."""
    # The stages start flows of their own, which must not take themselves for this one.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT__")}
    environment[LIST_VARIABLE] = str(_flow_runs_file(workspace))
    while True:
        lines = []
        options = {"cwd": workspace.root, "env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with running(dvc_command(command, *arguments), text=True, **options) as process:
            for line in filter(None, map(str.rstrip, process.stdout or ())):
                get_run_logger().info("%s", line)
                lines.append(line)
            if process.wait() == 0:
                return
        if not any(sign in line for line in lines for sign in CLASH_SIGNS):
            raise RadplError(f"`dvc {command}` failed: {' '.join(lines[-3:])}")
        _wait_until_idle(workspace)


def _wait_until_idle(workspace: Workspace) -> None:
    last_busy, has_said = time.monotonic(), False
    while time.monotonic() - last_busy < IDLE_SECONDS:
        if _is_busy(workspace):
            if not has_said:
                get_run_logger().info("Waiting for another DVC command to finish")
            last_busy, has_said = time.monotonic(), True
        time.sleep(0.2)


def _is_busy(workspace: Workspace) -> bool:
    """Return whether a living process holds one of DVC's locks on a stage."""
    try:
        locks = json.loads((workspace.root / ".dvc" / "tmp" / "rwlock").read_bytes())
    except (FileNotFoundError, ValueError):
        return False
    holders = [
        *locks.get("write", {}).values(),
        *(holder for group in locks.get("read", {}).values() for holder in group),
    ]
    return any(psutil.pid_exists(holder["pid"]) for holder in holders)
