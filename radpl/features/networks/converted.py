"""ONNX graphs that are converted from a network's weights once per machine, and opened once per process."""

import threading
from collections.abc import Callable
from contextlib import suppress

from radpl._utils.atomic import write_bytes
from radpl._utils.cache_folder import cache_folder, make_cache_private
from radpl._utils.digest import bytes_digest, digest
from radpl._utils.private import make_private
from radpl.features.extraction.extractor import extraction_digest, machine_digest
from radpl.features.networks.runtime import Network

_lock = threading.Lock()
_opened: dict[str, Network] = {}


def opened(title: str, key: str, convert: Callable[[], bytes]) -> Network:
    """Return the network, converting and opening it on first use.

    ``key`` is a hash of everything that the result of ``convert`` depends on.
    """
    with _lock:
        if key not in _opened:
            _opened[key] = Network(kept_graph(key, convert), title)
    return _opened[key]


def kept_graph(key: str, convert: Callable[[], bytes]) -> bytes:
    """Return the graph from the cache folder. If it is missing or damaged there, convert it and cache it."""
    if (folder := cache_folder()) is None:
        return convert()
    family = f"graph-{key[:12]}-{machine_digest()[:8]}"

    def file_name(graph: bytes) -> str:
        return f"{family}-{digest(extraction_digest(), bytes_digest(graph))[:16]}.onnx"

    with suppress(OSError):
        for path in folder.glob(f"{family}-*.onnx"):
            graph = path.read_bytes()
            if path.name == file_name(graph):
                return graph
            path.unlink()  # damaged, or from another release
    graph = convert()
    with suppress(OSError):  # a read-only or missing home only costs the conversion each time
        make_cache_private(folder)
        write_bytes(folder / file_name(graph), graph)
        make_private(folder / file_name(graph))
    return graph
