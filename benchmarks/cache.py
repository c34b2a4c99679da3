"""What the feature cache saves after one more image, and the memory of `radpl predict` on a large folder."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from sklearn.datasets import load_sample_images

from benchmarks.common import Target, hardware, in_own_process, seconds, show, show_targets
from flows import cli

N_TRAINING, N_CLASSES, PILES = 600, 15, (2_000, 20_000)
REPEATS = 3
RADPL = [sys.executable, "-m", "flows"]


def write_crops(folder: Path, numbers: range) -> Path:
    """Write different JPEGs of 320×240. Each class is a region of one of scikit-learn's two photographs."""
    photographs = load_sample_images().images
    for number in numbers:
        label, rng = number % N_CLASSES, np.random.RandomState(number)
        top, left = rng.randint(180), 12 * label + rng.randint(140)
        crop = photographs[label % 2][top : top + 240, left : left + 320] * rng.uniform(0.7, 1)
        (folder / str(label)).mkdir(parents=True, exist_ok=True)
        Image.fromarray(crop.astype(np.uint8)).save(folder / str(label) / f"{number}.jpg", quality=90)
    return folder


def run(*arguments: object) -> None:
    subprocess.run([*RADPL, *map(str, arguments)], check=True, capture_output=True)


def refit_seconds(scratch: Path, repeat: int) -> tuple[float, float]:
    """Time `fit --auto` with an empty cache, and again after adding one image. The network is already converted."""
    folder = write_crops(scratch / f"set{repeat}", range(N_TRAINING))
    (scratch / "cache" / "radpl-features.sqlite").unlink(missing_ok=True)
    command = ("fit", folder, "--network", "dinov2-small", "-o", scratch / "model.radpl")
    first = seconds(lambda: run(*command))
    write_crops(folder, range(N_TRAINING, N_TRAINING + 1))
    return first, seconds(lambda: run(*command))


def labelling_seconds(model: Path, folder: Path) -> float:
    """Time `radpl predict` in this process, without the start-up of Python."""
    with folder.with_suffix(".csv").open("w") as table, redirect_stdout(table):
        start = time.perf_counter()
        if cli.run(["predict", str(model), str(folder)]):
            raise RuntimeError("radpl predict failed")
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        os.environ["RADPL_CACHE"] = str(scratch / "cache")
        # Force the network, because a model of these crops would otherwise choose features that need none.
        model, flags = scratch / "network.radpl", ("--network", "dinov2-small", "--set", "candidates=[embed]")
        run("fit", write_crops(scratch / "few", range(30)), *flags, "-o", model)
        first, second = np.median([refit_seconds(scratch, repeat) for repeat in range(REPEATS)], axis=0)
        rows = [[f"{N_TRAINING} images, none cached", f"{first:.1f}"], ["After one more", f"{second:.1f}"]]
        show(["radpl fit --auto", "Seconds"], rows)
        rows = []
        for count in PILES:
            pile = write_crops(scratch / f"pile{count}", range(count, 2 * count))
            elapsed, peak = in_own_process(partial(labelling_seconds, model, pile))
            rows.append([f"{count:,}", f"{elapsed:.0f}", f"{peak:.2f}"])
    show(["Images through radpl predict", "Seconds", "Process peak (GB)"], rows, f"{hardware()}.")
    show_targets(
        Target("First fit over the fit after one more image", first / second, at_least=3),
        Target(f"Gigabytes for {PILES[-1]:,} images", peak, at_most=1),
    )


if __name__ == "__main__":
    main()
