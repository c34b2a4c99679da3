"""Extractors that run on PyTorch. A process loads each network once, and only if the cache lacks some features."""

import threading
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from radpl.features.extraction.extractor import Extractor, ImageFunction, columns_of
from radpl.features.networks.pytorch.devices import (
    Placement,
    device_setting,
    placement_for,
    require_torch,
    torch_machine_digest,
)

if TYPE_CHECKING:
    from radpl.features.networks.pytorch.model import TorchModel

#: The images in a batch. Each batch has a fixed cost: a GPU starts its kernels, and a processor rearranges the weights.
#: On a processor, a still larger one loses more than that to allocating its memory.
GPU_BATCH_IMAGES, CPU_BATCH_IMAGES = 32, 16

_lock = threading.Lock()
_loaded: dict[tuple[str, Placement], "TorchModel"] = {}


class RunsOnTorch(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def digest(self) -> str: ...

    @property
    def widths(self) -> dict[str, int]: ...

    def load_on_torch(self, places: list[Path], placement: Placement) -> "TorchModel": ...


def loaded(network: RunsOnTorch, places: list[Path], device: str | None) -> "TorchModel":
    require_torch(f"the network {network.name}")
    key = network.digest, placement_for(device)
    with _lock:
        if key not in _loaded:
            _loaded[key] = network.load_on_torch(places, key[1])
    return _loaded[key]


def torch_extractor(
    network: RunsOnTorch, key: str, shrink: ImageFunction, places: list[Path], device: str | None
) -> Extractor:
    """Return the extractor of a network's sets. A worker of a cluster loads the network itself, on its own device."""
    device = device_setting(device)
    require_torch(f"running the network {network.name} on {device}" if device else f"the network {network.name}")
    rows = partial(_rows, network, places, device)
    batch_size = GPU_BATCH_IMAGES if placement_for(device).is_accelerated else CPU_BATCH_IMAGES
    machine = partial(torch_machine_digest, device)
    return Extractor(key, columns_of(network.widths), shrink, lambda: rows, machine, batch_size)


def _rows(network: RunsOnTorch, places: list[Path], device: str | None, images: list[np.ndarray]) -> list[np.ndarray]:
    found = loaded(network, places, device).sets(images)
    return [np.concatenate([sets[name] for name in network.widths]) for sets in found]
