"""`radpl predict` against the example of docs/serving.md, run with only its three packages installed."""

import csv
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.common import hardware, seconds, show
from benchmarks.sets import added_sets
from radpl import Dataset
from radpl.datasets.images.encoded import image_files

RADPL = [sys.executable, "-m", "flows"]
MANUAL = Path(__file__).parents[1] / "docs" / "serving.md"
PACKAGES = ("onnxruntime", "numpy", "pillow")
SETS, TRAINING_SHARE, REPEATS = ("flowers", "orl"), 0.3, 5


def run(*command: object, cwd: Path) -> str:
    return subprocess.run(list(map(str, command)), cwd=cwd, check=True, capture_output=True, text=True).stdout


def bare_python(folder: Path) -> Path:
    run(sys.executable, "-m", "venv", "bare", cwd=folder)
    run("bare/bin/pip", "install", *(f"{name}=={metadata.version(name)}" for name in PACKAGES), cwd=folder)
    return folder / "bare" / "bin" / "python"


def write_set(dataset: Dataset, folder: Path) -> list[Path]:
    """Write all of the set's files, and copy a share of them into a folder for each class."""
    paths, is_training = [], np.random.RandomState(0).rand(len(dataset)) < TRAINING_SHARE
    for row, file in enumerate(image_files(dataset) or ()):
        paths.append(folder / "all" / f"{row}{file.path.suffix}")
        for path in [paths[-1], folder / "train" / str(dataset.target[row]) / paths[-1].name][: 1 + is_training[row]]:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.read())
    return paths


def first_answer_seconds(command: Sequence[object], path: Path, folder: Path) -> float:
    """Time a command on an image that is new each time, so that its features cannot come from the cache."""
    pixels, times = np.array(Image.open(path)), []
    for _ in range(REPEATS):
        pixels[0] = np.random.default_rng().integers(256, size=pixels[0].shape)
        Image.fromarray(pixels).save(folder / "new.png")
        times.append(seconds(lambda: run(*command, "new.png", cwd=folder)))
    return float(np.median(times))


def measure(dataset: Dataset, python: Path, folder: Path) -> list[str]:
    paths = write_set(dataset, folder)
    run(*RADPL, "fit", "train", "--network", "dinov2-small", "-o", "flowers.radpl", cwd=folder)
    run(*RADPL, "export", "flowers.radpl", "flowers.onnx", cwd=folder)
    (lines,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    ours = [row["label"] for row in csv.DictReader(run(*RADPL, "predict", "flowers.radpl", *paths, cwd=folder).split())]
    theirs = [line.split()[1] for line in run(python, "-c", lines, *paths, cwd=folder).splitlines()]
    commands = ([python, "-c", lines], [*RADPL, "predict", "flowers.radpl"])
    times = [first_answer_seconds(command, paths[0], folder) for command in commands]
    sizes = [(folder / f"flowers.{kind}").stat().st_size / 1e6 for kind in ("onnx", "radpl")]
    same = f"{np.sum(np.array(ours) == theirs)} of {len(paths)}"
    return [same, *(f"{size:.1f}" for size in sizes), *(f"{time:.2f}" for time in times)]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        python = bare_python(Path(name))
        sets = {each: dataset for each, dataset in added_sets() if each in SETS}
        rows = [[each, *measure(dataset, python, Path(name, each))] for each, dataset in sets.items()]
        installed = sum(path.stat().st_size for path in python.parents[1].rglob("*") if path.is_file()) / 1e6
    header = ["Set", "Same label", "ONNX (MB)", "Model file (MB)", "First answer: ONNX (s)", "radpl predict (s)"]
    show(header, rows, f"The bare environment takes {installed:.0f} MB. {hardware()}.")


if __name__ == "__main__":
    main()
