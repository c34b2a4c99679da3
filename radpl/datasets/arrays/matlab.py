"""Reading the variables of a MATLAB file. The fields of a struct are named ``struct.field``."""

import struct
import zlib
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from io import BytesIO
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabOpaque

from radpl._utils.drafts import scratch_folder
from radpl._utils.limits import check_array
from radpl.datasets.arrays.variables import Unusable, Variables
from radpl.errors import RadplError

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: The codes of version 5 of the format for types of element, and for classes of matrix.
MATRIX, COMPRESSED, DATA_TYPES = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
SPARSE, OPAQUE = 5, 17
MAX_DEPTH = 32
#: The package mat-io is installed only on platforms where it needs no compiler.
HAS_MAT_IO = find_spec("matio") is not None
NEEDS_MAT_IO = Unusable("a MATLAB object, which needs the package mat-io", "install that, or save text with cellstr")


def read_matlab(content: bytes) -> Variables:
    with scratch_folder() as scratch:
        path = scratch / "set.mat"

        def on_disk() -> Path:
            if not path.exists():  # mat-io reads only from a path
                path.write_bytes(content)
            return path

        if any(content.startswith(HDF5_SIGNATURE, offset) for offset in (0, 512)):
            variables = _read_v73(content)
        else:
            if b"\0" not in content[:4]:  # version 4 has no header
                _check_elements(memoryview(content)[128:], "<" if content[126:128] == b"IM" else ">", len(content))
            variables = _read_v5(content, on_disk)
        # Only objects are left to mat-io, because it cuts short the non-ASCII text that SciPy writes.
        for name, kind in [(name, each.kind) for name, each in variables.items() if isinstance(each, _Object)]:
            variables[name] = _read_object(on_disk(), name, kind)
        return variables


class _Object(Unusable):
    """One of MATLAB's objects, such as a string, a categorical or a table, before mat-io has read it."""


def _read_v5(content: bytes, on_disk: Callable[[], Path]) -> Variables:
    loaded = scipy.io.loadmat(BytesIO(content))
    # SciPy does not give an object's name.
    has_objects = any(isinstance(value, MatlabOpaque) for value in loaded.values())
    variables: Variables = {}
    for name, value in loaded.items():
        if not name.startswith("__") and not isinstance(value, MatlabOpaque):
            variables |= _flattened(name, value)
    if not has_objects:
        return variables
    if not HAS_MAT_IO:
        return variables | {"its objects": NEEDS_MAT_IO}
    import matio

    for name, (_, kind) in matio.whosmat(on_disk()).items():
        if name not in loaded or isinstance(loaded[name], MatlabOpaque):
            variables[name] = _Object(kind)
    return variables


def _read_object(path: Path, name: str, kind: str) -> Any:
    if not HAS_MAT_IO:
        return NEEDS_MAT_IO
    import matio

    top = name.partition(".")[0]
    try:
        found = dict(_flattened(top, matio.load_from_mat(path, variable_names=[top])[top], kind))[name]
    except Exception:  # mat-io raises all kinds for an object that it cannot make out, which must not block the others
        return Unusable(f"a MATLAB {kind} that cannot be read", "save it as numbers, or text with cellstr")
    return Unusable(f"a MATLAB {kind}") if isinstance(found, _Object) else found


def _flattened(name: str, value: Any, kind: str = "object") -> Iterator[tuple[str, Any]]:
    if scipy.sparse.issparse(value):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        yield name, value
    elif isinstance(value, pd.Categorical) and not value.isna().any():
        yield name, np.asarray(value).astype(str)
    elif isinstance(value, MatlabOpaque):
        yield name, _Object(kind)
    elif type(value) is not np.ndarray:
        yield name, Unusable(f"a MATLAB {'table' if isinstance(value, pd.DataFrame) else kind}")
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item() if value.size == 1 else value[field])
    elif value.dtype.kind == "T":
        texts = value.astype(object)
        is_whole = all(isinstance(text, str) for text in texts.flat)
        yield name, texts.astype(str) if is_whole else Unusable("a MATLAB string with missing values")
    elif value.dtype == object:
        yield name, _from_cells([dict(_flattened("", cell)).get("") for cell in value.ravel("F")])
    else:
        yield name, value


def _from_cells(cells: list[Any]) -> np.ndarray | Unusable:
    """Convert a cell array to a vector: of labels if each cell holds one value, and otherwise of the cells' arrays."""
    if len(cells) == 1 and getattr(cells[0], "size", 1) > 1:
        return cells[0]
    if any(isinstance(cell, _Object) for cell in cells):
        return _Object("cell of objects")
    if not all(
        scipy.sparse.issparse(cell) or (isinstance(cell, np.ndarray) and cell.dtype != object) for cell in cells
    ):
        return Unusable("a nested MATLAB cell")
    if all(isinstance(cell, np.ndarray) and cell.size == 1 for cell in cells):
        return np.array([cell.item() for cell in cells])
    return np.fromiter(cells, dtype=object, count=len(cells))


def _check_elements(content: memoryview, order: str, file_bytes: int, depth: int = 0) -> int:
    """Check each element's declared size and type, which SciPy would trust, and return the number of bytes seen."""
    total = 0
    for kind, body in _elements(content, order):
        if depth > MAX_DEPTH or kind not in (*DATA_TYPES, MATRIX, COMPRESSED):
            raise ValueError("it has an element of an unknown type")
        if kind == COMPRESSED:
            inflater = zlib.decompressobj()
            _, length = struct.unpack(f"{order}II", tag := inflater.decompress(body, 8))
            check_array("its variables", (total + length,), np.uint8, file_bytes)
            inflated = tag + inflater.decompress(inflater.unconsumed_tail, length + 8)
            total += _check_elements(memoryview(inflated), order, file_bytes, depth + 1)
            continue
        total += len(body)
        if kind == MATRIX and body:
            (_, flags), (_, sides), *_ = _elements(body, order)
            is_dense = struct.unpack_from(f"{order}I", flags)[0] % 256 not in (SPARSE, OPAQUE)
            if is_dense and prod(max(int(side), 1) for side in np.frombuffer(sides, f"{order}u4")) > len(body) + 2**16:
                raise ValueError("a variable is longer than the file")
            _check_elements(body, order, file_bytes, depth + 1)
    return total


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # a small element shares its eight bytes with its tag
            yield kind & 0xFFFF, content[start + 4 : start + 4 + min(kind >> 16, 4)]
            start += 8
        elif start + 8 + length > len(content):
            raise ValueError("a variable is longer than the file")
        else:
            yield kind, content[start + 8 : start + 8 + length]
            start += 8 + length + (0 if kind == COMPRESSED else -length % 8)


def _read_v73(content: bytes) -> Variables:
    """Read a file of version 7.3 with h5py, which also copes with HDF5 that lacks MATLAB's attributes."""
    variables: Variables = {}
    with h5py.File(BytesIO(content)) as file:
        reader = _Hdf5Reader(len(content))

        def visit(name: str, node: h5py.Dataset | h5py.Group) -> None:
            if isinstance(node, h5py.Dataset):
                reader.count(node)
            if name.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
                return
            if node.attrs.get("MATLAB_object_decode"):
                variables[name.replace("/", ".")] = _Object(_matlab_class(node))
            elif isinstance(node, h5py.Dataset) or "MATLAB_sparse" in node.attrs:
                variables[name.replace("/", ".")] = reader.array(node)

        file.visititems(visit)
    return variables


def read_hdf5(content: bytes) -> Variables:
    """Read an HDF5 file that MATLAB did not write, whose axes are in NumPy's order."""
    return {name: _in_numpy_order(value) for name, value in _read_v73(content).items()}


def _in_numpy_order(value: Any) -> Any:
    return value.T if isinstance(value, np.ndarray) else value


def _matlab_class(node: h5py.Dataset | h5py.Group) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


class _Hdf5Reader:
    """A reader that adds up the size of every array that it reads, since many cells can refer to the same one."""

    def __init__(self, file_bytes: int) -> None:
        self.file_bytes, self.total = file_bytes, 0

    def count(self, node: h5py.Dataset) -> None:
        if node.external or node.is_virtual:
            raise RadplError(f"'{node.name}' is stored in another file")
        self.total += prod(node.shape or ()) * node.dtype.itemsize
        check_array("its variables", (self.total // 2,), np.uint8, self.file_bytes)  # each is counted twice

    def values(self, node: h5py.Dataset) -> np.ndarray:
        self.count(node)
        return np.asarray(node[()]).T  # HDF5 lists MATLAB's axes in reverse

    def array(self, node: h5py.Dataset | h5py.Group, *, in_cell: bool = False) -> Any:
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(node)
        if isinstance(node, h5py.Group) or node.attrs.get("MATLAB_object_decode"):
            return (Unusable if isinstance(node, h5py.Group) else _Object)(f"a MATLAB {_matlab_class(node)}")
        if node.attrs.get("MATLAB_empty"):  # its values are its shape
            return np.empty((0, 0))
        array = self.values(node)
        if h5py.check_string_dtype(node.dtype):
            return np.char.decode(array.astype(bytes), "utf-8", "replace")
        if h5py.check_ref_dtype(array.dtype):
            if in_cell:
                return Unusable("a nested MATLAB cell")
            return _from_cells([self.array(node.file[reference], in_cell=True) for reference in array.ravel("F")])
        if _matlab_class(node) == "char":
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(array)])
        return array

    def _sparse(self, node: h5py.Group) -> scipy.sparse.csc_array | Unusable:
        # MATLAB stores neither values nor rows for a matrix of zeros.
        values, rows = (self.values(node[key]) if key in node else np.empty(0, int) for key in ("data", "ir"))
        if values.dtype.names:
            return Unusable("complex numbers")
        starts = self.values(node["jc"])
        matrix = scipy.sparse.csc_array(
            (values, rows, starts), shape=(int(node.attrs["MATLAB_sparse"]), len(starts) - 1)
        )
        matrix.check_format(full_check=True)
        return matrix
