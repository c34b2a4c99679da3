"""The time of every command, as a process of its own, on a small set of images and on one ten times as large."""

import re
import shlex
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from benchmarks.common import compile_packages
from benchmarks.tenfold import N_CLASSES, Clock, Options, Times, scratch_folder, show_times, write_polygons
from flows._utils.processes import running, wait_until_up
from flows.config.params import editing
from flows.config.yaml_files import read_yaml
from radpl import load_dataset
from radpl.features import Candidates

N_SMALL = 50
#: A detector's network runs at a higher resolution, so it gets one image for this many of the others.
IMAGES_PER_GOOD_IMAGE = 25
MODULES = {"radpl": "flows", "dvc": "dvc"}


class Floor(NamedTuple):
    """A Python program that does the least that a command has to do."""

    title: str
    program: str


CLICK = Floor("importing click", "import click")
SETTINGS = Floor("importing pydantic and ruamel.yaml", "from pydantic import BaseModel; import ruamel.yaml")
PANDAS = Floor("importing pandas", "import pandas")
DVC = Floor("importing DVC", "import dvc.cli, dvc.repo, dvc.stage")
SKLEARN = Floor("importing scikit-learn", "import sklearn.base")
MLFLOW = Floor("importing MLflow's store", "import mlflow.store.model_registry.sqlalchemy_store")
MLFLOW_SERVER = Floor("importing MLflow's server", "import mlflow.server.fastapi_app")
PREFECT_SERVER = Floor("importing Prefect's server", "import prefect.server.api.server")
DRAWING = Floor("importing matplotlib and MLflow", "import matplotlib.figure, mlflow")
FLOWS = Floor("importing Prefect, MLflow and scikit-learn", "from prefect import flow; import mlflow, sklearn.base")
WEB = Floor("importing scikit-learn and FastAPI", "import sklearn.base, fastapi, uvicorn")
DECODING = Floor(
    "importing scikit-learn, and decoding",
    "import glob, sklearn.base, PIL.Image\nfor path in glob.glob('../train/*/*'): PIL.Image.open(path).load()",
)


@dataclass(frozen=True)
class Row:
    name: str
    command: str
    floor: Floor
    #: The rows whose results this one reads.
    needs: tuple[str, ...] = ("radpl init",)
    #: For a server, the path that it must answer at the first address that it prints.
    answers_at: str | None = None
    #: What a user would edit in the workspace first.
    edit: Callable[[Path], None] = lambda workspace: None


def add_model_and_study(workspace: Path) -> None:
    with editing(workspace / "params.yaml") as params:
        params["experiments"]["polygons"]["splits"] = 3
        params["models"] = {"polygons": {"dataset": "polygons"}}
        curve = {"kind": "curve", "experiments": ["polygons"], "methods": ["radpl"], "vary": {"atoms": [2, 4]}}
        params["studies"] = {"atoms": curve}


ADDED, FITTED, REPRODUCED = ("radpl data add",), ("radpl fit",), ("dvc repro",)
REGISTERED = ("radpl fit --register",)
ROWS = [
    Row("radpl --help", "radpl --help", CLICK),
    Row("radpl cache", "radpl cache", CLICK),
    Row("radpl init", "radpl init . --empty", DVC, ()),
    Row("radpl data add", "radpl data add polygons ../train", DECODING),
    Row("radpl data list", "radpl data list", SETTINGS, ADDED),
    Row("radpl data get", "radpl data get polygons {data_hash} ../earlier", DVC, ADDED),
    Row("radpl prepare", "radpl prepare", SETTINGS, ADDED),
    Row("radpl fit", "radpl fit ../train -o ../m.radpl", DECODING),
    Row("radpl fit --anomaly", "radpl fit ../good --anomaly -o ../detector.radpl", SKLEARN),
    Row("radpl predict", "radpl predict ../m.radpl ../new --scores", DECODING, FITTED),
    Row("radpl score", "radpl score ../m.radpl ../new", DECODING, FITTED),
    Row("radpl suggest", "radpl suggest ../new --model ../m.radpl", DECODING, FITTED),
    Row("radpl export", "radpl export ../m.radpl ../m.onnx", SKLEARN, FITTED),
    Row("radpl serve", "radpl serve ../m.radpl --port 0", WEB, FITTED, answers_at="/health"),
    Row("radpl label", "radpl label ../new --no-browser", WEB, answers_at="/api/state"),
    Row("dvc repro", "dvc repro", FLOWS, ADDED, edit=add_model_and_study),
    Row("radpl results", "radpl results", PANDAS, REPRODUCED),
    Row("radpl report", "radpl report", DRAWING, REPRODUCED),
    Row("radpl study", "radpl study atoms", FLOWS, REPRODUCED),
    Row("radpl evaluate", "radpl evaluate ../train --auto --splits 3", FLOWS),
    Row("radpl fit --register", "radpl fit ../new --register polygons@new", MLFLOW, REPRODUCED),
    Row("radpl models list", "radpl models list", MLFLOW, REGISTERED),
    Row("radpl models show", "radpl models show polygons", MLFLOW, REGISTERED),
    Row("radpl models promote", "radpl models promote polygons 2", MLFLOW, REGISTERED),
    Row("radpl models rollback", "radpl models rollback polygons", MLFLOW, ("radpl models promote",)),
    Row(
        "radpl ui --no-prefect",
        "radpl ui --port 0 --no-prefect --no-browser",
        MLFLOW_SERVER,
        REPRODUCED,
        answers_at="/health",
    ),
    Row("radpl schedule", "radpl schedule --every 1d --port 0", PREFECT_SERVER, ADDED, answers_at="/api/health"),
]


@dataclass
class Bench:
    """The images of one size, and a workspace beside them in which the commands run."""

    workspace: Path
    clock: Clock
    times: dict[str, float] = field(default_factory=dict)

    @classmethod
    def made(cls, folder: Path, n_images: int, clock: Clock) -> "Bench":
        """Write images to train on and as many new ones, and put their features into the cache."""
        for name, numbers in {"train": range(0, 2 * n_images, 2), "new": range(1, 2 * n_images, 2)}.items():
            Candidates().fit_transform(load_dataset(write_polygons(folder / name, numbers)).images)
        n_good = n_images // IMAGES_PER_GOOD_IMAGE
        write_polygons(folder / "good", range(0, N_CLASSES * n_good, N_CLASSES))
        (folder / "workspace").mkdir()
        return cls(folder / "workspace", clock)

    def seconds(self, name: str) -> float:
        """Return a row's time. Each row runs once, after those that it needs."""
        if name not in self.times:
            (row,) = (row for row in ROWS if row.name == name)
            for needed in row.needs:
                self.seconds(needed)
            row.edit(self.workspace)
            program, *arguments = shlex.split(row.command.format(data_hash=self._data_hash()))
            command = [sys.executable, "-m", MODULES[program], *arguments]
            self.times[name] = self._served(command, row.answers_at) if row.answers_at else self._ran(command)
        return self.times[name]

    def floor_seconds(self, floor: Floor) -> float:
        return self._ran([sys.executable, "-c", floor.program])

    def _data_hash(self) -> str | None:
        pointer = self.workspace / "data.dvc"
        return read_yaml(pointer)["outs"][0].get("md5") if pointer.exists() else None

    def _ran(self, command: list[str]) -> float:
        start = self.clock()
        done = subprocess.run(command, cwd=self.workspace, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(f"{shlex.join(command)} failed:\n{done.stderr}")
        return self.clock() - start

    def _served(self, command: list[str], path: str) -> float:
        """Return the wall time until a server answers. Its processor time cannot be read while it runs."""
        start = time.perf_counter()
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with running(command, cwd=self.workspace, **streams) as server:
            assert server.stdout is not None
            addresses = (found[0] for line in server.stdout if (found := re.search(r"http://\S+", line)))
            address = urlsplit(next(addresses, ""))
            if not (address.port and wait_until_up(server, address.port, f"{path}?{address.query}")):
                sys.exit(f"{shlex.join(command)} did not answer")
            return time.perf_counter() - start


def main() -> None:
    options = Options.parsed(__doc__)
    sizes = options.sizes(N_SMALL)
    compile_packages()
    with scratch_folder() as folder:
        small, large = (Bench.made(folder / str(size), size, options.clock) for size in sizes)
        floor_seconds = cache(large.floor_seconds)
        times = []
        for row in ROWS:
            if options.selects(row.name):
                own = small.seconds(row.name), large.seconds(row.name)
                times.append(Times(row.name, *own, row.floor.title, floor_seconds(row.floor)))
                print(*times[-1].cells(), sep=", ", file=sys.stderr)  # progress, as the table takes minutes
    show_times("Command", times, f"{sizes[0]:,} and {sizes[1]:,} JPEGs of 320×240, with their features in the cache.")


if __name__ == "__main__":
    main()
