"""Images per second through DINOv2, against ``transformers`` on the same cores. It needs the extra ``torch``."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from joblib import cpu_count
from sklearn.datasets import load_sample_images
from transformers import AutoModel

from benchmarks.common import Target, hardware, seconds, show, show_targets
from radpl._utils.parallel import map_threads
from radpl.features import Candidates, Embedding
from radpl.features.networks.catalog import DINOV2_BASE, DINOV2_SMALL
from radpl.features.networks.dinov2 import MEAN, SCALE, Dinov2
from radpl.features.networks.pretrained import SIDE
from radpl.images.pixels import resize

N_IMAGES = {DINOV2_SMALL: 64, DINOV2_BASE: 16}
REPEATS = 7
TYPES = {"float32": torch.float32, "bfloat16": torch.bfloat16}


def photographs(count: int) -> list[np.ndarray]:
    """Return different crops of 320×240 from scikit-learn's two photographs."""
    originals = load_sample_images().images
    return [originals[index % 2][index : index + 240, 2 * index : 2 * index + 320].copy() for index in range(count)]


def class_tokens(model: Any, images: Sequence[np.ndarray]) -> np.ndarray:
    """Return the images' class tokens. It uses our own resizing, which is quicker than the library's."""
    pixels = (np.stack([resize(image, (SIDE, SIDE)) for image in images]) - np.float32(MEAN)) / np.float32(SCALE)
    with torch.inference_mode():
        return model(torch.from_numpy(pixels).permute(0, 3, 1, 2).to(model.dtype)).pooler_output.float().numpy()


def in_batches(model: Any, images: list[np.ndarray], batch: int, n_callers: int) -> np.ndarray:
    """Run the network. The cores are used either by PyTorch's own threads, or by one caller each."""
    torch.set_num_threads(cpu_count() // n_callers)
    batches = [images[start : start + batch] for start in range(0, len(images), batch)]
    return np.concatenate(map_threads(partial(class_tokens, model), batches, n_callers))


def quickest(model: Any, images: list[np.ndarray]) -> Callable[[], np.ndarray]:
    """Return the fastest of several ways to run the network."""
    ways = [partial(in_batches, model, images, batch, callers) for batch in (1, 8) for callers in (1, cpu_count())]
    return min(ways, key=seconds)


def rates(network: Dinov2) -> tuple[dict[str, float], list[list[str]]]:
    images, source = photographs(N_IMAGES[network]), network.checkpoint
    works: dict[str, Callable[[], np.ndarray]] = {}
    for name, dtype in TYPES.items():
        model = AutoModel.from_pretrained(str(source.repository), revision=source.revision, dtype=dtype)
        works[f"transformers, {name}"] = quickest(model.eval(), images)
    works["Embedding"] = partial(Embedding(network.name).fit(images).transform, images)
    works["Candidates, all seven sets"] = partial(Candidates(network=network.name).fit(images).transform, images)
    tokens = [work()[:, : network.width] for work in works.values()]
    tokens = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in tokens]
    # Alternate between them, so that changes in the machine's speed affect all equally.
    times = np.median([[seconds(work) for work in works.values()] for _ in range(REPEATS)], axis=0)
    found = dict(zip(works, len(images) / times, strict=True))
    rows = [
        [network.name, name, f"{rate:.1f}", f"{times[0] / time:.2f}", f"{np.vecdot(own, tokens[0]).min():.4f}"]
        for (name, rate), time, own in zip(found.items(), times, tokens, strict=True)
    ]
    return found, rows


def main() -> None:
    os.environ["RADPL_CACHE"] = "off"
    (small, small_rows), (_, base_rows) = rates(DINOV2_SMALL), rates(DINOV2_BASE)
    header = ["Network", "Through", "Images per second", "Against float32", "Least cosine with it"]
    show(header, small_rows + base_rows, f"{hardware()}, PyTorch {torch.__version__}.")
    show_targets(
        Target("dinov2-small against float32", small["Embedding"] / small["transformers, float32"], at_least=4),
        Target("dinov2-small against bfloat16", small["Embedding"] / small["transformers, bfloat16"], at_least=1.8),
    )


if __name__ == "__main__":
    main()
