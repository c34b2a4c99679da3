"""The default `dvc repro` beside the same 70 fits in one plain Prefect and MLflow script."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import Target, compile_packages, hardware, show
from flows import NO_TELEMETRY
from flows.config.params import editing
from flows.workspace import dvc_command
from flows.workspace.bootstrap import init_workspace

SCRIPT = Path(__file__).with_name("plain_script.py")
#: RA-DPL's beta on ORL, in the first run and after the edit.
BETA, EDITED_BETA = 7e-4, 1e-2
FIRST, EDITED = "The first run", "After an edit of one method's setting"
#: The most that `dvc repro` may take, as a share of the script's time.
TARGETS = {FIRST: 0.9, EDITED: 0.75}


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float
    output: str


def timed(command: list[str], folder: Path, **variables: str) -> Timing:
    """Run a command, and measure its wall time and the processor time of all its processes."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True, check=False)
    seconds, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(done.stderr)
    return Timing(seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout)


def run_both(workspace: Path, folder: Path, beta: float) -> tuple[Timing, Timing]:
    """Time the pipeline and then the script with this setting, and check that their accuracies agree."""
    if beta != BETA:
        with editing(workspace / "params.yaml") as params:
            params["experiments"]["orl"]["methods"]["radpl"]["beta"] = beta
    ours = timed(dvc_command("repro"), workspace)
    variables = NO_TELEMETRY | {
        "PREFECT_HOME": str(folder / "prefect"),
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
        "MLFLOW_TRACKING_URI": f"sqlite:///{folder}/mlflow.db",
    }
    plain = timed([sys.executable, SCRIPT.name, str(workspace / "data" / "orl"), str(beta)], folder, **variables)
    metrics = json.loads((workspace / "results" / "metrics.json").read_bytes())
    for name, accuracy in json.loads(plain.output.splitlines()[-1]).items():
        experiment, method = name.split("/")
        if abs(metrics[experiment][method]["accuracy_mean"] - accuracy) > 0.002:
            sys.exit(f"the script and the pipeline disagree on {name}, so they do not run the same fits")
    return ours, plain


def main() -> None:
    compile_packages()
    with tempfile.TemporaryDirectory() as scratch:
        workspace, folder = (Path(scratch).resolve() / name for name in ("workspace", "script"))
        init_workspace(workspace)
        folder.mkdir()
        shutil.copy(SCRIPT, folder)
        timings = {FIRST: run_both(workspace, folder, BETA), EDITED: run_both(workspace, folder, EDITED_BETA)}
    rows = []
    for name, (ours, plain) in timings.items():
        ratio = ours.seconds / plain.seconds
        _, wanted, _, verdict = Target(name, ratio, at_most=TARGETS[name]).cells()
        times = [f"{timing.seconds:.1f} ({timing.cpu_seconds:.1f})" for timing in (ours, plain)]
        rows.append([name, *times, f"{ratio:.2f}", wanted, verdict])
    note = f"Seconds, with the processor's seconds in brackets. {hardware()}."
    show(["", "dvc repro", "Plain script", "Ratio", "Target", ""], rows, note)


if __name__ == "__main__":
    main()
