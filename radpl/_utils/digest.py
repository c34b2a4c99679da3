"""Digests of data, settings and code, which decide whether a stored result still holds."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command line starts without NumPy
    import numpy as np

LENGTH = 32
NUMERICAL_LIBRARIES = ("numpy", "scipy", "scikit-learn", "pillow", "onnxruntime")


def digest(*values: object) -> str:
    """Return a digest of any values that JSON can hold."""
    return bytes_digest(json.dumps(values, sort_keys=True, default=repr).encode())


def bytes_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:LENGTH]


def array_digest(arrays: "Iterable[np.ndarray]") -> str:
    total = hashlib.sha256()
    for array in arrays:
        total.update(f"{array.dtype}{array.shape}".encode())
        total.update(array.ravel().view("uint8").data)
    return total.hexdigest()[:LENGTH]


def files_digest(path: Path, pattern: str = "*") -> str:
    """Return a digest of a file's content, or of the names and contents of the files in a folder."""
    files = filter(Path.is_file, path.rglob(pattern) if path.is_dir() else [path])
    return named_files_digest({file.relative_to(path).as_posix(): file for file in files})


def named_files_digest(files: dict[str, Path]) -> str:
    return digest({name: file_digest(file) for name, file in files.items()})


def file_digest(path: Path, algorithm: str = "sha256") -> str:
    """Return the whole digest of a file's content, as `sha256sum` prints it."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, algorithm).hexdigest()


@cache
def code_digest() -> str:
    """Return a digest of all that can change a fit.

    That is this package without its report, and the versions of the numerical libraries.
    """
    package = Path(__file__).parents[1]
    sources = [path for path in sorted(package.iterdir()) if path.suffix == ".py" or (path / "__init__.py").exists()]
    own = [files_digest(path, "*.py") for path in sources if path.name != "report"]
    return digest(own, [metadata.version(name) for name in NUMERICAL_LIBRARIES])
