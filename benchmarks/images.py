"""How fast EfficientNet embeds image files, and the memory that very large photographs take."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from sklearn.datasets import load_sample_images
from sklearn.pipeline import make_pipeline

from benchmarks.common import hardware, in_own_process, seconds, show
from radpl import RADPL, AutoRADPL, load_dataset
from radpl._utils.parallel import map_threads
from radpl.features import Candidates, Embedding, Pixels
from radpl.features.networks.efficientnet import EFFICIENTNET, MEAN, SCALE
from radpl.features.networks.pretrained import SIDE

N_SMALL, N_LARGE, N_LARGE_FEW = 600, 1000, 100
SMALL, LARGE = (320, 240), (8000, 6000)
REPEATS = 5
NETWORK = EFFICIENTNET.name


def write_photographs(folder: Path, size: tuple[int, int], count: int) -> Path:
    """Write two classes, each made of links to one of scikit-learn's two photographs."""
    for label, photograph in enumerate(load_sample_images().images):
        (folder / str(label)).mkdir(parents=True)
        Image.fromarray(photograph).resize(size).save(original := folder / str(label) / "0.jpg", quality=90)
        for index in range(1, count // 2):
            os.link(original, original.with_stem(str(index)))
    return folder


def rates(folder: Path) -> list[list[str]]:
    images = load_dataset(folder).images
    network, square = EFFICIENTNET.opened(("embedding",)), np.zeros((SIDE, SIDE), np.uint8)
    works = {
        "The network alone, on arrays of its size": lambda: map_threads(
            lambda _: network.run(square, ["embedding"], MEAN, SCALE), range(N_SMALL), -1
        ),
        "embed, on a loaded set": lambda: Embedding(NETWORK).fit_transform(images),
        "embed, with the reading of the files": lambda: Embedding(NETWORK).fit_transform(load_dataset(folder).images),
        "All of AutoRADPL's candidates, on a loaded set": lambda: Candidates(network=NETWORK).fit_transform(images),
    }
    # Alternate between them, so that changes in the machine's speed affect all equally.
    times = np.median([[seconds(work) for work in works.values()] for _ in range(REPEATS)], axis=0)
    return [[name, f"{N_SMALL / time:.0f}", f"{times[0] / time:.2f}"] for name, time in zip(works, times, strict=True)]


def fit_seconds(folder: Path, *, auto: bool) -> float:
    def fit() -> None:
        dataset = load_dataset(folder)
        (AutoRADPL() if auto else make_pipeline(Pixels(), RADPL())).fit(dataset.samples, dataset.target)

    return seconds(fit)


def main() -> None:
    os.environ["RADPL_CACHE"] = "off"  # the files are copies of two
    with tempfile.TemporaryDirectory() as scratch:
        small = write_photographs(Path(scratch) / "small", SMALL, N_SMALL)
        show([f"{N_SMALL} JPEGs of {SMALL[0]}×{SMALL[1]}", "Images per second", "Against the first"], rates(small))
        rows = []
        for name, count, auto in (("AutoRADPL", N_LARGE, True), ("RADPL on pixels", N_LARGE_FEW, False)):
            folder = write_photographs(Path(scratch) / str(count), LARGE, count)
            elapsed, peak = in_own_process(partial(fit_seconds, folder, auto=auto))
            rows.append([name, f"{count:,}", f"{elapsed:.0f}", f"{peak:.2f}"])
    show(["48-megapixel JPEGs", "Images", "Read and fit (s)", "Process peak (GB)"], rows, f"{hardware()}.")


if __name__ == "__main__":
    main()
