"""Requests per second of `radpl serve`, against `predict` in the process and against MLflow's server.

Each request holds one photograph. The feature cache is off, so a repeated image costs as much as a new one.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
from base64 import b64encode
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Target, hardware, seconds, show, show_targets
from benchmarks.export import RADPL, run, write_set
from flows._utils.processes import LOOPBACK, listen, running, wait_until_up
from flows.workspace import Workspace
from radpl import load_dataset, load_model

CLIENTS = (1, 20)
IN_PROCESS, OURS, MLFLOW = "predict in the process", "radpl serve", "MLflow's server"

#: Labels the images, with this number of clients.
Way = Callable[[int], list[str]]


def in_process(model: Any, images: list[bytes], n_clients: int) -> list[str]:
    """Predict one image at a time for one client. For many, predict all at once, which uses every core."""
    if n_clients == 1:
        return [model.predict([image])[0] for image in images]
    return list(model.predict(images))


def over_http(port: int, path: str, content_type: str, bodies: list[bytes], n_clients: int) -> list[str]:
    """Post the bodies from clients that each keep one connection open, and return the labels."""
    own = threading.local()

    def post(body: bytes) -> str:
        own.connection.request("POST", path, body, {"Content-Type": content_type})
        answer = json.load(own.connection.getresponse())
        return answer[0]["label"] if isinstance(answer, list) else answer["predictions"][0]

    def connect() -> None:
        own.connection = connections.enter_context(closing(HTTPConnection(LOOPBACK, port)))

    with ExitStack() as connections, ThreadPoolExecutor(n_clients, initializer=connect) as clients:
        return list(clients.map(post, bodies))


@contextmanager
def server(command: list[str], folder: Path) -> Iterator[int]:
    """Run a server on a free port, and yield the port once the server responds."""
    with listen(0) as probe:
        port = probe.getsockname()[1]
    with (folder / f"{port}.log").open("w+") as log:
        options = {"cwd": folder, "stdout": log, "stderr": subprocess.STDOUT}
        with running([*command, "--host", LOOPBACK, "--port", str(port)], **options) as process:
            if not wait_until_up(process, port, "/health"):
                sys.exit(Path(log.name).read_text())
            yield port


def rates(ways: dict[str, Way], n_clients: int, rounds: int) -> dict[str, float]:
    """Return each way's median rate. The ways take turns, so that other load on the machine affects them alike."""
    labels = [way(n_clients) for way in ways.values()]  # this also warms them up
    assert all(own == labels[0] for own in labels), "the servers and the process give different labels"
    times = [[seconds(partial(way, n_clients)) for way in ways.values()] for _ in range(rounds)]
    return dict(zip(ways, len(labels[0]) / np.median(times, axis=0), strict=True))


def measure(photographs: Path, network: str, n_images: int, rounds: int, folder: Path) -> list[dict[str, float]]:
    paths = write_set(load_dataset(photographs), folder)
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder / 'mlflow.db'}"
    run(*RADPL, "fit", "train", "--network", network, "-o", "m.radpl", "--register", "m@champion", cwd=folder)
    os.environ["RADPL_CACHE"] = "off"
    # MLflow starts the uvicorn that it finds on the path.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    images = [paths[row].read_bytes() for row in np.linspace(0, len(paths) - 1, n_images).astype(int)]
    as_json = [json.dumps({"inputs": [b64encode(image).decode()]}).encode() for image in images]
    ours = [*RADPL, "serve", "m@champion"]
    theirs = [sys.executable, "-m", "mlflow", "models", "serve", "-m", "models:/m@champion", "--env-manager", "local"]
    with server(ours, folder) as our_port, server(theirs, folder) as their_port:
        ways: dict[str, Way] = {
            IN_PROCESS: partial(in_process, load_model(folder / "m.radpl"), images),
            OURS: partial(over_http, our_port, "/predict", "image/jpeg", images),
            MLFLOW: partial(over_http, their_port, "/invocations", "application/json", as_json),
        }
        return [rates(ways, n_clients, rounds) for n_clients in CLIENTS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", nargs="?", type=Path, help="A labelled set. By default, the added set flowers.")
    parser.add_argument("--network", default="dinov2-small")
    parser.add_argument("--images", type=int, default=80, help="The number of requests in a round.")
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    photographs = given.photographs or Workspace.require().data / "flowers"
    with tempfile.TemporaryDirectory() as folder:
        measured = measure(photographs, given.network, given.images, given.rounds, Path(folder))
    rows, targets = [], []
    for n_clients, rate in zip(CLIENTS, measured, strict=True):
        ratios = [100 * rate[OURS] / rate[other] for other in (IN_PROCESS, MLFLOW)]
        rows.append([str(n_clients), *(f"{each:.1f}" for each in rate.values()), *(f"{each:.0f}%" for each in ratios)])
        targets.append(Target(f"Percent of predict in the process, clients: {n_clients}", ratios[0], at_least=90))
    header = ["Clients", IN_PROCESS, OURS, MLFLOW, "Ratio to predict", "Ratio to MLflow's"]
    show(header, rows, f"Images per second with {given.network}. The clients share the machine: {hardware()}.")
    show_targets(*targets)


if __name__ == "__main__":
    main()
