"""The time that DVC, Prefect, MLflow and Dask add to the computing."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import Target, hardware, seconds, show, show_targets, synthetic
from flows.config.params import editing, load_params
from flows.servers.prefect_server import prefect_server
from flows.workspace import Workspace, dvc_command
from flows.workspace.bootstrap import init_workspace
from radpl import load_dataset
from radpl._utils.parallel import map_threads
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import load_results
from radpl.evaluation.trial import fit_trial
from radpl.report.page import write_report

FEW, MANY = 10, 110
IMPORTS = [sys.executable, "-c", "from prefect import flow; import mlflow, sklearn.base"]


def timed(command: list[str], folder: Path) -> float:
    return seconds(partial(subprocess.run, command, cwd=folder, capture_output=True, check=True))


def compute(workspace: Workspace) -> None:
    """Do the default run's features, fits and report in this process, without DVC, Prefect or MLflow."""
    params, plans = load_params(workspace.params)
    samples = {
        name: FeatureSet.extract(name, "", load_dataset(workspace.data / entry.dataset), entry.steps).samples
        for name, entry in params.features.items()
    }
    fits = [(trial, samples[arm.features]) for plan in plans for arm in plan.arms for trial in arm.trials]
    map_threads(lambda fit: fit_trial(*fit, keep_model=True), fits, -1)
    write_report(load_results(workspace.results), workspace.report)


def task_seconds(folder: Path, *flags: str) -> float:
    """Return the time that one more trivial fit adds, which is that of its Prefect task and its MLflow run."""
    command = [sys.executable, "-m", "flows", "evaluate", "tiny.npz", "--method", "nn", "--keep-models", "none", *flags]
    few, many = (
        timed([*command, "--splits", str(count), "--seed", str(count + len(flags))], folder) for count in (FEW, MANY)
    )
    return (many - few) / (MANY - FEW)


def with_new_seed(workspace: Workspace) -> float:
    with editing(workspace.params) as params:
        params["seed"] += 1
    return timed(dvc_command("repro"), workspace.root)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace(folder := Path(scratch).resolve(), folder)
        init_workspace(folder)
        # The time of the imports is the unit. It is measured between the runs too, as a machine's speed drifts.
        units = [timed(IMPORTS, folder)]
        first = timed(dvc_command("repro"), folder)
        units.append(timed(IMPORTS, folder))
        idle, rerun = timed(dvc_command("repro"), folder), with_new_seed(workspace)
        units.append(timed(IMPORTS, folder))
        computing = seconds(partial(compute, workspace))
        np.savez(folder / "tiny.npz", *synthetic(2, 4, 5))
        with prefect_server(workspace) as ready:
            ready()
            served = with_new_seed(workspace)
            threads, dask = task_seconds(folder), task_seconds(folder, "--dask", "local")
    unit = float(np.median(units))
    times = {
        "Importing Prefect, MLflow and scikit-learn": unit,
        "The first dvc repro, with no store and no server yet": first,
        "Its features, fits and report in one warm process": computing,
        "dvc repro after changing the seed": rerun,
        "The same with a Prefect server running": served,
        "dvc repro with nothing to do": idle,
        "One more fit on threads: its task and its MLflow run": threads,
        "The same on a local Dask cluster": dask,
    }
    rows = [[name, f"{time:.2f}", f"{time / unit:.2f}"] for name, time in times.items()]
    show(["", "Seconds", "In imports"], rows, f"{hardware()}.")
    show_targets(
        Target("The first dvc repro, in imports", first / unit, at_most=6),
        Target("dvc repro after changing the seed, in imports", rerun / unit, at_most=3.5),
    )


if __name__ == "__main__":
    main()
