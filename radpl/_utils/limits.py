"""Limits far above real use, so that a damaged or hostile file is refused before it fills the memory."""

import lzma
import tarfile
import zipfile
import zlib
from io import BytesIO
from math import prod
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from radpl.errors import RadplError

MAX_IMAGE_PIXELS = 80_000_000
MAX_ARRAY_BYTES = 8 * 2**30
#: Protocol Buffers end at 2 GB, and a graph holds its steps too.
MAX_GRAPH_BYTES = 2 * 10**9
MAX_MEMBERS = 1_000_000
MAX_IMAGE_BYTES = 500 * 2**20
#: A file may expand to FREE_BYTES, or to MAX_EXPANSION times its own size if that is more.
FREE_BYTES = 2**28
MAX_EXPANSION = 100
#: A sparse matrix or a table of zeros honestly expands further, and an archive is not held in memory.
MAX_ARRAY_EXPANSION, ARCHIVE_ALLOWANCE = 1000, 4
#: What a damaged archive raises. zipfile has RuntimeError for an encrypted member or an unknown compression.
ARCHIVE_ERRORS = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,
    OSError,
)


def check_archive(members: int, expanded_bytes: int, archive_bytes: int) -> None:
    if members > MAX_MEMBERS:
        raise RadplError(f"it holds more than the limit of {MAX_MEMBERS:,} files")
    if expanded_bytes > max(ARCHIVE_ALLOWANCE * FREE_BYTES, MAX_EXPANSION * archive_bytes):
        raise RadplError(
            f"it expands to {_size(expanded_bytes)} or more, over the limit of {MAX_EXPANSION} times "
            "its size; if you trust it, unpack it and pass the folder"
        )


def check_array(what: str, shape: tuple[int, ...], dtype: DTypeLike, stored_bytes: int | None = None) -> None:
    """Refuse an array that would take too much memory.

    ``stored_bytes`` is the size of the file or the sparse matrix that the array would be made from.
    """
    needed = prod(map(int, shape)) * np.dtype(dtype).itemsize
    limit = MAX_ARRAY_BYTES
    if stored_bytes is not None:
        limit = min(limit, max(FREE_BYTES, MAX_ARRAY_EXPANSION * stored_bytes))
    if needed > limit:
        raise RadplError(f"{what} would take {_size(needed)}, over the limit of {_size(limit)}")


def read_expanding(stream: BinaryIO, stored_bytes: int) -> bytes:
    """Read all of a decompressing stream, unless it expands far beyond the file's ``stored_bytes``."""
    limit, chunks = max(FREE_BYTES, MAX_EXPANSION * stored_bytes), []
    while chunk := stream.read(2**22):
        chunks.append(chunk)
        if len(chunks) * 2**22 > limit + 2**22:
            raise RadplError(f"it expands to more than the limit of {_size(limit)}; if you trust it, unpack it")
    return b"".join(chunks)


def read_npy(content: bytes) -> np.ndarray | None:
    """Return the array of a .npy file, or None if it holds pickled objects, which are never loaded."""
    stream = BytesIO(content)
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return None
    # An empty axis or an empty type would let the others be of any length.
    if prod(max(side, 1) for side in shape) * max(dtype.itemsize, 1) > max(len(content) - stream.tell(), 2**20):
        raise ValueError(f"an array of shape {shape} is longer than the file")
    return np.load(BytesIO(content), allow_pickle=False)


def _size(n_bytes: int) -> str:
    return f"{n_bytes / 2**30:,.1f} GiB" if n_bytes >= 2**30 else f"{n_bytes / 2**20:.0f} MiB"
