"""Graphs that are converted once for each machine, and opened once for each process."""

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
    """``key`` is a digest of all that ``convert`` depends on."""
    with _lock:
        if key not in _opened:
            _opened[key] = Network(kept_graph(key, convert), title)
    return _opened[key]


def kept_graph(key: str, convert: Callable[[], bytes]) -> bytes:
    """The graph from the cache, or converted anew if the cache lacks it or holds a damaged copy."""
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
