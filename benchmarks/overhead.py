"""What DVC, Prefect, MLflow and Dask add to the computing."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import hardware, seconds, show, synthetic
from flows.config.params import load_params
from flows.servers.prefect_server import prefect_server
from flows.workspace import Workspace, dvc_command
from flows.workspace.bootstrap import init_workspace
from radpl import load_dataset
from radpl._utils.parallel import map_threads
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.trial import run_trial
from radpl.report.page import write_report

FEW, MANY = 10, 110


def timed(command: list[str], folder: Path) -> float:
    return seconds(partial(subprocess.run, command, cwd=folder, capture_output=True, check=True))


def compute(workspace: Workspace) -> None:
    """The work of the default `dvc repro` with nothing around it: features, fits on all cores, and the report."""
    params, plans = load_params(workspace.params)
    samples = {
        name: FeatureSet.extract(name, "", load_dataset(workspace.data / entry.dataset), entry.steps).samples
        for name, entry in params.features.items()
    }
    fits = [(trial, samples[arm.features]) for plan in plans for arm in plan.arms for trial in arm.trials]
    map_threads(lambda fit: run_trial(*fit, keep_model=True), fits, -1)
    write_report(workspace.results, workspace.report)


def task_seconds(folder: Path, *flags: str) -> float:
    """The time that one more fit of no cost adds, with its Prefect task and its MLflow run."""
    command = [sys.executable, "-m", "flows", "evaluate", "tiny.npz", "--method", "nn", "--keep-models", "none", *flags]
    few, many = (
        timed([*command, "--splits", str(count), "--seed", str(count + len(flags))], folder) for count in (FEW, MANY)
    )
    return (many - few) / (MANY - FEW)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace(folder := Path(scratch), folder)
        init_workspace(folder)
        first, idle = (timed(dvc_command("repro"), folder) for _ in range(2))
        computing = seconds(partial(compute, workspace))
        np.savez(folder / "tiny.npz", *synthetic(2, 4, 5))
        with prefect_server(workspace) as ready:
            ready()
            threads, dask = task_seconds(folder), task_seconds(folder, "--dask", "local")
    rows = [
        ["The first dvc repro, with no store and no server yet", f"{first:.1f}"],
        ["The same computing in one warm process", f"{computing:.1f}"],
        [f"Orchestration and imports, {1 - computing / first:.0%} of the run", f"{first - computing:.1f}"],
        ["dvc repro with nothing to do", f"{idle:.1f}"],
        ["One more fit on threads: its task and its MLflow run", f"{threads:.3f}"],
        ["The same on a local Dask cluster", f"{dask:.3f}"],
    ]
    show(["", "Seconds"], rows, f"{hardware()}.")


if __name__ == "__main__":
    main()
