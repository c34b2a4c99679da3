"""What the benchmarks share."""

import compileall
import platform
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

import numpy as np
from joblib import cpu_count

from radpl.report.export import as_markdown
from radpl.report.tables import Table

Result = TypeVar("Result")


def synthetic(n_classes: int, per_class: int, n_features: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return classes that are noisy cones around a common direction, with a decaying spectrum as images have."""
    rng = np.random.default_rng(seed)
    spectrum, common = np.arange(1, n_features + 1) ** -0.5, rng.standard_normal(n_features)
    X = np.empty((n_classes, per_class, n_features))
    for block in X:
        block[:] = rng.random((per_class, 6)) @ rng.standard_normal((6, n_features)) + 4 * common
        block += 1.5 * rng.standard_normal(block.shape)
        block *= spectrum
    return X.reshape(-1, n_features), np.repeat(np.arange(n_classes), per_class)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the median time that ``work`` takes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def best_seconds(work: Callable[[], object]) -> float:
    """Return the best of three times, which excludes a cold start and most other load on the machine."""
    return min(seconds(work) for _ in range(3))


def peak_megabytes(work: Callable[[], object]) -> str:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return f"{peak / 1e6:.0f}"


def in_own_process(work: Callable[[], Result]) -> tuple[Result, float]:
    """Run ``work`` in a new process, and return its result and the process's peak memory in gigabytes."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work).result()


def _with_peak(work: Callable[[], Result]) -> tuple[Result, float]:
    result = work()
    if sys.platform == "darwin":
        return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    # On Linux, getrusage would count the parent's peak too.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return result, int(status["VmHWM"].split()[0]) * 1024 / 1e9


def compile_packages() -> None:
    """Compile the source as pip does when it installs it, so that no timed process has to."""
    for package in ("radpl", "flows"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(": ")[2] for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{cpu_count()} cores of {names[0] if names else platform.machine()}, NumPy {np.__version__}"


def show(header: list[str], rows: list[list[str]], *notes: str) -> None:
    print(as_markdown(Table("", "", header, rows, list(notes))), flush=True)


@dataclass(frozen=True)
class Target:
    name: str
    figure: float
    at_least: float | None = None
    at_most: float | None = None

    def cells(self) -> list[str]:
        if self.at_least is not None:
            wanted, is_met = f"at least {self.at_least:g}", self.figure >= self.at_least
        else:
            assert self.at_most is not None
            wanted, is_met = f"at most {self.at_most:g}", self.figure <= self.at_most
        return [self.name, wanted, f"{self.figure:.1f}", "met" if is_met else "missed"]


def show_targets(*targets: Target) -> None:
    show(["Ratio", "Target", "Measured", ""], [target.cells() for target in targets])
