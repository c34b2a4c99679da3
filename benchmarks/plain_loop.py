"""Images per second from JPEG files to labels, against a plain ``transformers`` loop. It needs the extra ``torch``.

Both run on the best device that is present, with their weights loaded already and our cache switched off.
"""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from sklearn.datasets import load_sample_images
from sklearn.linear_model import LogisticRegression
from transformers import AutoImageProcessor, AutoModel
from transformers.utils import logging

from benchmarks.common import Target, hardware, seconds, show, show_targets
from radpl import AutoRADPL
from radpl._utils.drafts import scratch_folder
from radpl.features.networks.pretrained import NETWORK_SETS
from radpl.features.networks.pytorch.devices import placement_for

#: The repository on the hub of each network that is timed.
REPOSITORIES = {"siglip2-base": "google/siglip2-base-patch16-224", "hf:microsoft/resnet-50": "microsoft/resnet-50"}
#: The number of JPEGs of each (width, height). A GPU gets the following times as many.
COUNTS, GPU_FACTOR = {(640, 480): 96, (4000, 3000): 16}, 16
PLAIN_BATCH, N_TRAINING, REPEATS = 32, 4, 3
Labeller = Callable[[Any], np.ndarray]


def write_photographs(folder: Path, size: tuple[int, int], count: int) -> list[Path]:
    """Write different crops of scikit-learn's two photographs in turn."""
    originals, paths = list(map(Image.fromarray, load_sample_images().images)), []
    for index in range(count):
        left, top = index % 160, index // 160 % 60
        paths.append(folder / f"{size[0]}-{index}.jpg")
        originals[index % 2].resize(size, box=(left, top, left + 480, top + 360)).save(paths[-1], quality=90)
    return paths


def plain_loop(repository: str, precision: str, training: list[Path]) -> Labeller:
    """Return the loop of the library's own examples, with a logistic probe on the pooled output."""
    device, dtype = placement_for(None).device, getattr(torch, precision)
    model = AutoModel.from_pretrained(repository, dtype=dtype).to(device).eval()
    processor = AutoImageProcessor.from_pretrained(repository)

    def features(paths: list[Path]) -> np.ndarray:
        rows = []
        for start in range(0, len(paths), PLAIN_BATCH):
            images = [Image.open(path).convert("RGB") for path in paths[start : start + PLAIN_BATCH]]
            inputs = processor(images=images, return_tensors="pt").to(device, dtype)
            with torch.inference_mode():
                outputs = getattr(model, "get_image_features", model)(**inputs)
            rows.append(outputs.pooler_output.flatten(1).float().cpu().numpy())
        return np.concatenate(rows)

    probe = LogisticRegression().fit(features(training), np.arange(len(training)) % 2)
    return lambda paths: probe.predict(features(paths))


def ours(network: str, training: list[Path]) -> Labeller:
    return AutoRADPL(network=network, candidates=NETWORK_SETS).fit(training, np.arange(len(training)) % 2).predict


def rates(labellers: list[Labeller], paths: list[Path]) -> np.ndarray:
    """Return each one's images per second. They take turns, so that changes in the machine's speed affect all."""

    def checked(labeller: Labeller) -> None:
        assert np.array_equal(labeller(paths), np.arange(len(paths)) % 2)

    times = [[seconds(partial(checked, each)) for each in labellers] for _ in range(REPEATS)]
    return len(paths) / np.median(times, axis=0)


def main() -> None:
    os.environ["RADPL_CACHE"] = "off"
    logging.set_verbosity_error()
    placement, rows, targets = placement_for(None), [], []
    factor, wanted = (GPU_FACTOR, 2) if placement.is_accelerated else (1, 1)
    precisions = ("float32", placement.precision)
    with scratch_folder() as folder:
        files = {size: write_photographs(folder, size, factor * count) for size, count in COUNTS.items()}
        training = files[min(COUNTS)][:N_TRAINING]
        for network, repository in REPOSITORIES.items():
            loops = [plain_loop(repository, precision, training) for precision in precisions]
            labellers = [*loops, ours(network, training)]
            for (width, height), paths in files.items():
                *plain, own = rates(labellers, paths)
                name = f"{network}, {width}×{height}"
                rows.append([name, *(f"{rate:.1f}" for rate in (*plain, own)), f"{own / max(plain):.2f}"])
                for precision, rate in zip(precisions, plain, strict=True):
                    targets.append(Target(f"{name}, against the loop in {precision}", own / rate, at_least=wanted))
    header = [
        "Images per second",
        "Plain loop, float32",
        f"Plain loop, {placement.precision}",
        "radpl",
        "Against the faster",
    ]
    show(header, rows, f"{placement.hardware} ({placement.device}); {hardware()}, PyTorch {torch.__version__}.")
    show_targets(*targets)


if __name__ == "__main__":
    main()
