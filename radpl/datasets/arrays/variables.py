"""The named arrays of a file, and the readers for NumPy's, IDX and libsvm. Nothing is unpickled."""

import zipfile
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
import scipy.sparse

from radpl._utils.limits import check_archive, check_array, read_npy
from radpl.errors import RadplError

#: The name of the array in a file that holds just one.
ONLY = "X"
IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}


@dataclass(frozen=True)
class Unusable:
    """A variable that can be neither samples nor labels. It causes an error only if an option names it."""

    kind: str
    advice: str = "save it as numbers or as text"


#: Variables by name. Each is a dense array, a sparse one, a vector of arrays for a cell array, or ``Unusable``.
Variables = dict[str, Any]
PICKLED = Unusable("pickled objects", "they are never loaded, so save it as numbers or as str")


def dense(name: str, value: Any) -> np.ndarray:
    if isinstance(value, Unusable):
        raise RadplError(f"'{name}' holds {value.kind}; {value.advice}")
    if not scipy.sparse.issparse(value):
        return value
    check_array(f"the sparse matrix '{name}'", value.shape, np.float64, 12 * value.nnz)
    return value.toarray()


def read_numpy(content: bytes) -> Variables:
    if content.startswith(np.lib.format.MAGIC_PREFIX):
        return {ONLY: _npy_or_pickled(content)}
    with zipfile.ZipFile(BytesIO(content)) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        check_archive(len(entries), 0, len(content))
        check_array("its arrays", (sum(entry.file_size for entry in entries),), np.uint8, len(content))
        return {entry.filename[:-4]: _npy_or_pickled(archive.read(entry)) for entry in entries}


def _npy_or_pickled(content: bytes) -> np.ndarray | Unusable:
    array = read_npy(content)
    return PICKLED if array is None else array


def read_idx(content: bytes) -> Variables:
    """Read MNIST's format, which holds a type, the number of axes, their lengths, and the values."""
    dtype, n_axes = np.dtype(IDX_TYPES[content[2]]), content[3]
    shape = np.frombuffer(content, ">u4", n_axes, offset=4).tolist()
    values = np.frombuffer(content, dtype, offset=4 + 4 * n_axes).reshape(shape)
    return {ONLY: values.astype(dtype.newbyteorder("="))}


def read_libsvm(content: bytes) -> Variables:
    from sklearn.datasets import load_svmlight_file  # slow to import

    samples, labels = load_svmlight_file(BytesIO(content))
    return {"X": scipy.sparse.csr_array(samples), "y": labels}
