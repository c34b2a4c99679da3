"""Serving a schedule: the Prefect deployment, its runner, and an orderly stop."""

import asyncio
import os
import re
import shlex
import signal
import socket
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from datetime import timedelta
from threading import Thread
from typing import TYPE_CHECKING, Any
from uuid import UUID

import psutil
from filelock import Timeout

from flows._utils.console import say
from flows._utils.interrupts import STOP_SIGNALS, deaf_to_ctrl_c
from flows._utils.processes import STOP_SECONDS, stop
from flows.servers.prefect_server import prefect_server
from flows.workspace import Workspace
from radpl._utils.digest import digest
from radpl.errors import RadplError, at

if TYPE_CHECKING:  # Prefect may be imported only once the server's address is set
    from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
    from prefect.runner import Runner

UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def parse_interval(text: str) -> timedelta:
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([smhd]?)", text.strip().lower())
    if not found or not float(found[1]):
        raise RadplError(f"--every takes a time such as 90s, 30m, 6h or 1d, not '{text}'")
    return timedelta(seconds=float(found[1]) * UNITS[found[2] or "s"])


def serve_schedule(
    workspace: Workspace,
    port: int | None,
    cron: str | None,
    every: timedelta | None,
    timezone: str,
    *,
    fresh_splits: bool,
) -> None:
    os.environ.setdefault("PREFECT_RUNNER_POLL_FREQUENCY", "5")
    os.environ.setdefault("PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS", "2")
    with prefect_server(workspace, port, full=True) as server_ready:
        from flows.config.params import load_params

        load_params(workspace.params)
        schedule = _schedule(cron, every, timezone)
        address = server_ready()
        runner, deployment = _deploy(workspace, schedule, fresh_splits)
        from flows.scheduled import clear_up

        with workspace.exclusive("the scheduled run"):
            _close_abandoned_runs(deployment)
            clear_up(workspace, was_cancelled=False)
        say(f"Scheduled {f'every {every}' if every else f'at `{cron}` ({timezone})'}; Ctrl-C stops it")
        say(f"Prefect UI: {address.removesuffix('/api')}")
        name = shlex.quote(f"radpl-repro/{runner.name}")
        say(f"To start a run now: DO_NOT_TRACK=true PREFECT_API_URL={address} prefect deployment run {name}")
        _run_until_stopped(runner)
        # The stop may have killed a run before it had cleared up. One that still holds the lock is not ours.
        with suppress(Timeout), workspace.lock("the scheduled run").acquire(timeout=0):
            clear_up(workspace, was_cancelled=True)


def _schedule(cron: str | None, every: timedelta | None, timezone: str) -> "CronSchedule | IntervalSchedule":
    from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule

    with at("the schedule"):
        if every:
            return IntervalSchedule(interval=every, timezone=timezone)
        return CronSchedule(cron=cron or "", timezone=timezone)


def _deploy(
    workspace: Workspace, schedule: "CronSchedule | IntervalSchedule", fresh_splits: bool
) -> tuple["Runner", UUID]:
    from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from flows.run.experiments import evaluate, experiment
    from flows.scheduled import repro

    owner = f"radpl-{digest(socket.gethostname(), str(workspace.root))[:8]}"
    name = _deployment_name(workspace, owner)
    runner = Runner(name=name, pause_on_shutdown=True)
    shared: dict[str, Any] = {"name": name, "tags": [owner], "entrypoint_type": EntrypointType.MODULE_PATH}
    for on_demand in (experiment, evaluate):
        asyncio.run(runner.aadd_flow(on_demand, parameters={"folder": str(workspace.root)}, **shared))
    deployment = runner.aadd_flow(
        repro,
        schedules=[schedule],
        parameters={"folder": str(workspace.root), "fresh_splits": fresh_splits},
        # A run that comes due while another is at work is dropped, so that no backlog builds up.
        concurrency_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW),
        **shared,
    )
    return runner, asyncio.run(deployment)


def _deployment_name(workspace: Workspace, owner: str) -> str:
    """Return the folder's name, with a suffix if another workspace already uses it on this server."""
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound

    name = re.sub(r"[/%&><]", "-", workspace.root.name)
    longer = f"{name}-{owner.removeprefix('radpl-')}"
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        found = client.read_deployment_by_name(f"radpl-repro/{name}")
        # Earlier releases left no tag.
        is_ours = owner in found.tags if found.tags else found.parameters.get("folder") == str(workspace.root)
        return name if is_ours else longer
    return name


def _close_abandoned_runs(deployment: UUID) -> None:
    """Mark killed runs as crashed. They would hold the deployment's only slot and block later runs."""
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.states import Crashed

    from flows.scheduled import KILLED

    unfinished = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    )
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=unfinished):
            client.set_flow_run_state(run.id, Crashed(message=KILLED), force=True)


def _run_until_stopped(runner: "Runner") -> None:
    """Serve the schedule until Ctrl-C or SIGTERM, which only this thread handles."""
    served: Future[None] = Future()

    def serve() -> None:
        try:
            served.set_result(asyncio.run(runner.start()))
        except BaseException as error:
            served.set_exception(error)

    servers = set(psutil.Process().children())
    trackers: set[psutil.Process] = set()
    try:
        with deaf_to_ctrl_c():
            trackers.update(_children_except(servers))
            Thread(target=serve, daemon=True).start()
        served.result()
    except (KeyboardInterrupt, SystemExit):
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: None)  # a second one would cut the stop short and leave processes
        say("Stopping")
        _wind_down(runner, served, spared=servers | trackers)
    finally:
        stop(_children_except(servers | trackers))
        for tracker in trackers:
            tracker.kill()  # multiprocessing's helper ignores SIGTERM, and would outlive the command


def _wind_down(runner: "Runner", served: Future[None], spared: set[psutil.Process]) -> None:
    """Cancel the current run and pause the schedule, giving up after a while if the server is gone."""
    deadline = time.monotonic() + 3 * STOP_SECONDS
    while not served.done() and time.monotonic() < deadline:
        if runner.started and not runner.stopping:
            with suppress(Exception):
                runner.execute_in_background(runner.astop).result(2 * STOP_SECONDS)
        # The runner would wait for a run that it was just starting.
        stop(_children_except(spared))
        wait([served], timeout=0.1)


def _children_except(spared: set[psutil.Process]) -> list[psutil.Process]:
    return [child for child in psutil.Process().children() if child not in spared]
