"""Running the real commands and servers, on the loopback interface.

A new process spends seconds on its imports, so a command runs in this one unless the process is what is tested.
"""

import csv
import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tarfile
import time
import uuid
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NamedTuple
from unittest import mock
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import mlflow
import psutil
from mlflow import MlflowClient
from mlflow.entities import ViewType

from flows import cli
from flows._utils.interrupts import STOP_SIGNALS
from flows._utils.processes import is_alive, listen, running, wait_until_up
from flows.config.params import load_params
from flows.workspace.folder import sqlite_uri
from radpl import RadplError
from tests.samples import textures, write_images

CHECKOUT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
PARENT = "mlflow.parentRunId"
#: An entry of `models` that trains in no time.
KERNEL_MODEL = {"dataset": "mine", "method": "radpl-kernel", "steps": [{"pixels": {"size": 6}}], "holdout": 0.5}


def environment(**extra):
    """MARK lets ``survivors`` find every process that a command started."""
    # Without cached bytecode, each of some hundred commands would compile this package again.
    dropped = ("GIT_", "PYTEST_", "PYTHONDONTWRITEBYTECODE")
    base = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    identity = {
        f"GIT_{role}_{part}": "test@localhost" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")
    }
    paths = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(Path(__file__).parent / "plugins")}
    return base | identity | paths | {"MARK": uuid.uuid4().hex} | {name: str(value) for name, value in extra.items()}


class Printed(NamedTuple):
    stdout: str
    stderr: str

    @property
    def output(self):
        return self.stdout + self.stderr


def checked(printed, status, expected):
    assert status == expected, printed.output[-3000:]
    assert "Traceback" not in printed.output, printed.output
    return printed


def run(*command, cwd, env=None, status=0, **options):
    """Any command, in a process of its own."""
    words, env = list(map(str, command)), env or environment()
    done = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True, timeout=900, **options)
    return checked(Printed(done.stdout, done.stderr), done.returncode, status)


def radpl(*arguments, cwd=".", env=None, status=0):
    """One of our commands, in this process, which it leaves as it found it."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, env or environment(), clear=True))
        stack.enter_context(mock.patch.object(sys, "path", list(sys.path)))
        stack.enter_context(chdir(cwd))
        for number in STOP_SIGNALS:
            stack.callback(signal.signal, number, signal.getsignal(number))
        stdout, stderr = (stack.enter_context(redirect(StringIO())) for redirect in (redirect_stdout, redirect_stderr))
        found = cli.run(list(map(str, arguments)))
    return checked(Printed(stdout.getvalue(), stderr.getvalue()), found, status)


def evaluate(data, *flags, **options):
    return json.loads(radpl("evaluate", data, "--json", *flags, **options).stdout)


def evaluate_apart(data, *flags, **options):
    """In a process of its own, which starts a Prefect server unless ``env`` names one."""
    return json.loads(run("radpl", "evaluate", data, "--json", *flags, **options).stdout)


def run_stages(workspace, env, status=0):
    """What `dvc repro` runs, without DVC. Returns what the stage `experiments` printed."""
    with mock.patch.object(sys, "path", [*sys.path, str(workspace)]):
        params, _ = load_params(workspace / "params.yaml")
    if "stage sources" in (workspace / "dvc.yaml").read_text():
        radpl("stage", "sources", cwd=workspace)
    for name in params.features:
        radpl("stage", "features", name, cwd=workspace)
    return radpl("stage", "experiments", cwd=workspace, env=env, status=status)


def documented(page, language="sh"):
    """The blocks of code on a page of the manual."""
    return re.findall(rf"```{language}\n(.*?)```", (CHECKOUT / "docs" / page).read_text(), re.DOTALL)


def table_of(text):
    return list(csv.DictReader(text.splitlines()))


def predicted(*arguments, **options):
    """The labels that `radpl predict` gives."""
    return [row["label"] for row in table_of(radpl("predict", *arguments, **options).stdout)]


@contextmanager
def background(*command, cwd, env, log):
    with log.open("w") as stream:
        options = {"stdout": stream, "stderr": stream, "start_new_session": True, "preexec_fn": _allow_interrupts}
        with running(list(map(str, command)), cwd=cwd, env=env, **options) as process:
            yield process


def _allow_interrupts():
    """A shell starts background jobs, such as a CI run, with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)
    return found


def survivors(env):
    processes = psutil.process_iter(["environ"])
    return [
        process
        for process in processes
        if (process.info["environ"] or {}).get("MARK") == env["MARK"] and is_alive(process)
    ]


def post(address, content):
    """Prefect's server answers 503 while its database is busy, and its own clients then try again."""
    request = Request(address, json.dumps(content).encode(), {"Content-Type": "application/json"})
    deadline = time.monotonic() + 60
    while True:
        try:
            with urlopen(request) as response:
                return json.load(response)
        except HTTPError as error:
            if error.code != 503 or time.monotonic() > deadline:
                raise
        time.sleep(0.2)


def ask(api, kind, **query):
    """One of the Prefect server's lists."""
    return post(f"{api}/{kind}/filter", query)


def run_deployment(api, flow, workspace, **parameters):
    """Start a run of a workspace's deployment, as the UI's button does, and wait for its end."""
    deployments = ask(api, "deployments", flows={"name": {"any_": [flow]}})
    (deployment,) = (found for found in deployments if found["parameters"].get("folder") == str(workspace))
    created = post(f"{api}/deployments/{deployment['id']}/create_flow_run", {"parameters": parameters})
    this_run = {"id": {"any_": [created["id"]]}}

    def final_state():
        time.sleep(0.5)
        state = ask(api, "flow_runs", flow_runs=this_run)[0]["state_type"]
        return state in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and state

    return deployment, wait_for(final_state)


def copy_workspace(folder, tmp_path):
    """For a test that changes a workspace that others share. Its store follows the move when it is first opened."""
    return shutil.copytree(folder, tmp_path / folder.name, symlinks=True)


def free_port():
    with listen(0) as listener:
        return listener.getsockname()[1]


@contextmanager
def mlflow_server(folder, port, backend="sqlite:///server.db", *flags, **variables):
    folder.mkdir(exist_ok=True)
    command = [
        "mlflow",
        "server",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--workers",
        "1",
        "--backend-store-uri",
        backend,
        *flags,
    ]
    env = environment(MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", **variables)
    with background(*command, cwd=folder, env=env, log=folder / "log") as server:
        assert wait_until_up(server, port, "/health"), (folder / "log").read_text()
        yield f"http://127.0.0.1:{port}"


def store(place):
    return MlflowClient(uri := place if isinstance(place, str) else sqlite_uri(place / "mlflow.db"), uri)


def all_runs(place, view=ViewType.ACTIVE_ONLY):
    client = store(place)
    return client.search_runs(
        [experiment.experiment_id for experiment in client.search_experiments()], run_view_type=view
    )


def families(place):
    """Each parent run with its children in the order of their splits, newest parent first."""
    runs = all_runs(place)
    return [
        (
            parent,
            sorted(
                (run for run in runs if run.data.tags.get(PARENT) == parent.info.run_id),
                key=lambda run: int(run.data.params["split"]),
            ),
        )
        for parent in runs
        if "radpl.key" in parent.data.tags
    ]


def assert_logged_once(place, splits):
    ((parent, children),) = families(place)
    assert [int(child.data.params["split"]) for child in children] == list(range(splits))
    assert {run.info.status for run in (parent, *children)} == {"FINISHED"}
    assert "RUNNING" not in {run.info.status for run in all_runs(place, ViewType.ALL)}
    return [child.data.metrics["accuracy"] for child in children]


def load_pyfunc(folder, name, alias="best"):
    client = store(folder)
    return _pyfunc(client, client.get_model_version_by_alias(name, alias).source.rpartition("/")[2])


def load_run_pyfunc(folder, run_id):
    """The model that an experiment logged with a parent run."""
    client = store(folder)
    return _pyfunc(client, client.get_run(run_id).data.tags["radpl.model_id"])


def _pyfunc(client, model_id):
    logged = client.get_logged_model(model_id)
    sys.modules.pop("radpl_loader", None)  # each model brings its own
    with mock.patch.object(sys, "path", list(sys.path)):  # MLflow puts the model's copy of radpl first
        return mlflow.pyfunc.load_model(logged.artifact_location)


def champion(folder, name="mine"):
    return int(store(folder).get_model_version_by_alias(name, "champion").version)


def verdicts(folder, name="mine"):
    """Oldest first."""
    found = store(folder).search_model_versions(f"name = '{name}'")
    return [version.tags.get("verdict") for version in sorted(found, key=lambda version: int(version.version))]


def add_photos(folder, seed=0):
    return write_images(folder, *textures(per_class=20, seed=seed), name=f"c{{label}}/{seed}-{{index}}.png")


def shuffle_photos(folder):
    paths = sorted(folder.glob("*/*"))
    for path, other in zip(paths, random.Random(0).sample(paths, len(paths)), strict=True):
        path.rename(other.parent / path.name)


def unpacked(name, folder):
    with tarfile.open(CHECKOUT / "tests" / "stored" / name) as archive:
        archive.extractall(folder, filter="data")
    return folder


def stopping_after(cls, method):
    """In this block, the run ends as soon as that method has done its work."""
    work = getattr(cls, method)

    def stop(*arguments, **named):
        work(*arguments, **named)
        raise RadplError("stopped")

    return mock.patch.object(cls, method, stop)
