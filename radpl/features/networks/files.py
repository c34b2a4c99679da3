"""Hashing and reading a user's own ONNX file, and finding the same file again when a model is loaded."""

import hashlib
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from radpl._utils.drafts import scratch_folder
from radpl._utils.masked_paths import places_of
from radpl.errors import RadplError

LFS_POINTER = b"version https://git-lfs"


def network_digest(path: Path) -> str:
    """Return the SHA-256 of an ONNX file, including any external weights that it keeps in files beside it."""
    with _reading(path):
        content = path.read_bytes()
        total = hashlib.sha256(content)
        for name in _external_files(path, content):
            with (path.parent / name).open("rb") as stream:
                total.update(hashlib.file_digest(stream, "sha256").digest())
    return total.hexdigest()


def network_files(path: Path) -> dict[str, Path]:
    """Return an ONNX file and its files of external weights, keyed by their paths relative to its folder."""
    with _reading(path):
        return {name: path.parent / name for name in (path.name, *_external_files(path, path.read_bytes()))}


@contextmanager
def without_links(path: Path) -> Iterator[Path]:
    """Yield the path of an ONNX file, or of a temporary copy if it has external weights and any file is a link.

    DVC and the hub link files into their caches, but ONNX and ONNX Runtime refuse to read weights through a link.
    """
    files, folder = network_files(path), path.parent.resolve()
    is_linked = any(file.resolve() != folder / name or file.stat().st_nlink > 1 for name, file in files.items())
    if len(files) == 1 or not is_linked:
        yield path
        return
    with scratch_folder() as scratch:
        for name, file in files.items():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, scratch / name)
        yield scratch / path.name


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RadplError(f"cannot read the network '{error.filename or path}': {error.strerror}") from error


def find_file(given: str, recorded: str, sha256: str, model_folder: Path | None) -> Path:
    """Return the path of the ONNX file that has this SHA-256.

    The search tries the model's folder, the path that the user gave, the path that was recorded at fitting, and the
    current folder.
    """
    beside = [model_folder / Path(given).name, model_folder / given] if model_folder else []
    paths = [*beside, Path(given), *places_of(recorded, filter(None, [model_folder])), Path(Path(given).name)]
    places = dict.fromkeys(path.expanduser().absolute() for path in paths)
    present = [path for path in places if path.is_file()]
    for path in present:
        if _has_digest(path, sha256):
            return path
    if present:
        raise RadplError(
            f"the network '{present[0]}' has changed since the model was fitted (its SHA-256 was {sha256}); "
            "put that file back, or fit again"
        )
    raise RadplError(
        f"the network '{Path(recorded).name}' that the model was fitted with is missing (SHA-256 {sha256}); "
        "put it back, or put it beside the model"
    )


def _has_digest(path: Path, sha256: str) -> bool:
    try:
        return network_digest(path) == sha256
    except RadplError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return False


def _external_files(path: Path, content: bytes) -> list[str]:
    """Return the names of the files in which an ONNX graph keeps its external weights."""
    import onnx
    from google.protobuf.message import DecodeError

    try:
        model = onnx.load_from_string(content)
    except DecodeError:
        cause = (
            "a Git LFS pointer; run `git lfs pull`"
            if content.startswith(LFS_POINTER)
            else "not an ONNX file, or damaged"
        )
        raise RadplError(f"the network '{path}' is {cause}") from None
    entries = (entry for tensor in _tensors(model) for entry in tensor.external_data)
    names = sorted({entry.value for entry in entries if entry.key == "location"})
    for name in names:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise RadplError(f"the network '{path}' takes weights from '{name}', which is outside its folder")
    return names


def _tensors(part: Any) -> Iterator[Any]:
    """Yield every tensor in a part of an ONNX model, including those of its subgraphs and functions."""
    if part.DESCRIPTOR.name == "TensorProto":
        yield part
        return
    for field, value in part.ListFields():
        if field.message_type:
            for inner in value if isinstance(value, Iterable) else [value]:
                yield from _tensors(inner)
