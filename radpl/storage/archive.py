"""The model file: a zip of ``model.json`` and one .npy file for each array. It holds no code and no pickle."""

import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from radpl._utils.checks import arguments
from radpl._utils.limits import ARCHIVE_ERRORS, check_archive, check_array, read_npy
from radpl._utils.parallel import single_blas_thread
from radpl._utils.values import VALUES, Value
from radpl.errors import RadplError, check_version
from radpl.storage.versions import VERSION, VERSION_KEY, Storable, is_state

FORMAT, INDEX = "radpl-model", "model.json"
DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, MemoryError, SyntaxError, TokenError)
#: Returns the estimator class with a name, or None if no such class may be stored.
FindClass = Callable[[str], type[BaseEstimator] | None]


def write_archive(model: BaseEstimator, stream: BinaryIO, find_class: FindClass) -> None:
    if not isinstance(model, BaseEstimator):
        raise RadplError(f"a {type(model).__name__} is not a model; save_model takes the model first, then the path")
    writer = _Writer(find_class)
    index = {"format": FORMAT, "version": VERSION, "model": writer.encode(model)}
    # ZipInfo has a fixed date, so equal models give identical files.
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(INDEX), json.dumps(index, indent=1))
        for number, array in enumerate(writer.arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=array.nbytes > 2**30) as member:
                np.save(member, array, allow_pickle=False)


def read_archive(stream: BinaryIO, find_class: FindClass) -> BaseEstimator:
    if stream.read(2) != b"PK":
        raise RadplError("it is not a radpl model file (pickles are never loaded)")
    try:
        with zipfile.ZipFile(stream) as archive, single_blas_thread():
            entries = archive.infolist()
            expanded, stored = sum(entry.file_size for entry in entries), stream.seek(0, os.SEEK_END)
            check_archive(len(entries), expanded, stored)
            check_array("its arrays", (expanded,), np.uint8, stored)
            index = json.loads(archive.read(INDEX)) if INDEX in archive.namelist() else None
            if not isinstance(index, dict) or index.get("format") != FORMAT:
                raise RadplError("it is not a radpl model file")
            check_version(index["version"], VERSION)
            model = _Reader(archive, index["version"], find_class).decode(index["model"])
            if not isinstance(model, BaseEstimator):
                raise TypeError("it holds no model")
            return model
    except RadplError:
        raise
    except (*ARCHIVE_ERRORS, *DAMAGE) as error:
        raise RadplError(f"the model file is truncated or damaged ({error})") from error


@dataclass
class _Writer:
    find_class: FindClass
    arrays: list[np.ndarray] = field(default_factory=list)

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype != object:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, Pipeline):
            return {"pipeline": [[name, self.encode(step)] for name, step in value.steps]}
        if isinstance(value, BaseEstimator):
            return self._estimator(value)
        if isinstance(value, Value):
            return {"value": type(value).__name__, "fields": self.encode(value.stored())}
        if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
            return {"pairs": [list(map(self.encode, pair)) for pair in value.items()]}
        if isinstance(value, dict):
            return {"dict": {key: self.encode(item) for key, item in value.items()}}
        for kind, cls in (("objects", np.ndarray), ("list", list), ("tuple", tuple)):
            if isinstance(value, cls):
                return {kind: list(map(self.encode, value))}
        if isinstance(value, np.random.RandomState):
            return None  # the fit has advanced it, so it could not repeat the fit
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        value = value.item() if isinstance(value, np.generic) else value
        if not isinstance(value, str | int | float | None):
            raise RadplError(f"a {type(value).__name__} cannot be stored in a model file")
        return value

    def _estimator(self, estimator: BaseEstimator) -> dict[str, Any]:
        name, state = type(estimator).__name__, {key: item for key, item in vars(estimator).items() if is_state(key)}
        if self.find_class(name) is not type(estimator):
            raise RadplError(f"{name} cannot be stored: a model file holds this package's classifiers and stages")
        if not state:
            raise RadplError(f"{name} is not fitted")
        # A device belongs to the machine that fits the model, and not to the one that loads it.
        settings = {key: item for key, item in estimator.get_params(deep=False).items() if key != "device"}
        masks = estimator._masked_paths() if isinstance(estimator, Storable) else {}
        settings, state = ({key: masks.get(key, item) for key, item in each.items()} for each in (settings, state))
        return {"class": name, "settings": self.encode(settings), "state": self.encode(state)}


@dataclass
class _Reader:
    archive: zipfile.ZipFile
    version: int
    find_class: FindClass
    read_arrays: set[int] = field(default_factory=set)

    def decode(self, node: Any) -> Any:
        match node:
            case {"array": int(number)}:
                return self._array(number)
            case {"pipeline": steps}:
                return Pipeline([(name, self.decode(step)) for name, step in steps])
            case {"class": name, "settings": settings, "state": state}:
                return self._estimator(name, self.decode(settings), state)
            case {"value": name, "fields": fields}:
                return VALUES[name](**self.decode(fields))
            case {"dict": items}:
                return {key: self.decode(item) for key, item in items.items()}
            case {"pairs": pairs}:
                return {self.decode(key): self.decode(item) for key, item in pairs}
            case {"list": items}:
                return list(map(self.decode, items))
            case {"tuple": items}:
                return tuple(map(self.decode, items))
            case {"objects": items}:
                return np.array(list(map(self.decode, items)), dtype=object)
            case dict() | list():
                raise ValueError("its index has an entry of an unknown kind")
        return node

    def _array(self, number: int) -> np.ndarray:
        if number in self.read_arrays:  # otherwise a small file could take many times its size in memory
            raise ValueError("its index names an array twice")
        self.read_arrays.add(number)
        array = read_npy(self.archive.read(f"{number}.npy"))
        if array is None:
            raise RadplError(f"'{number}.npy' holds pickled objects, which are never loaded")
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError("an array holds NaN or infinite values")
        return array

    def _estimator(self, name: str, settings: dict[str, Any], stored_state: Any) -> BaseEstimator:
        cls = self.find_class(name)  # first, because importing the class registers the values in its state
        if cls is None or settings.keys() - arguments(cls).keys():
            raise RadplError(f"it holds a kind of {name} that this radpl does not have; a newer release may")
        state = {key: value for key, value in self.decode(stored_state).items() if is_state(key)}
        if "atom_classes_" in state and np.max(state["atom_classes_"]) >= len(state["classes_"]):
            raise ValueError("an atom belongs to no class")
        estimator = cls(**settings)
        estimator.__setstate__(vars(estimator) | state | {VERSION_KEY: self.version})
        estimator.check_settings()
        estimator._derive()
        return estimator
