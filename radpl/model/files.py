"""Saving and loading models. docs/formats.md describes the file."""

import os
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from radpl._utils.atomic import atomic_write
from radpl._utils.own_files import check_replaceable
from radpl.base import OwnEstimator
from radpl.errors import RadplError
from radpl.features import find_stage_class
from radpl.model.methods import ALL_METHODS, Method
from radpl.model.pipeline import Model
from radpl.storage.archive import read_archive, write_archive
from radpl.storage.versions import Storable

STORED_METHODS = [*ALL_METHODS.values(), Method("RA-DPL (tuned)", "radpl.RADPLCV")]


def save_model(model: BaseEstimator, path: str | os.PathLike[str]) -> None:
    """Write a model to one file, which holds no pickle.

    Parameters
    ----------
    model : estimator or Pipeline
        A fitted classifier or detector of this package, or a ``Pipeline`` of its feature stages and classifiers.
    path : str or path
        An existing model file is replaced once the new one is complete. A file of any other kind is never replaced.
    """
    check_replaceable(Path(path), "model")
    with atomic_write(path) as stream:
        write_archive(model, stream, _find_class)


def load_model(path: str | os.PathLike[str]) -> BaseEstimator:
    """Read what ``save_model`` wrote, in this or any earlier release. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The model file. If the model uses a network of your own, that is also looked for beside this file.

    Returns
    -------
    model : estimator or Pipeline
        The fitted model. A pipeline's ``score_samples`` gives 0 for a blank image, as the commands do.
    """
    try:
        with Path(path).open("rb") as stream:
            model = _read(stream)
    except (RadplError, OSError) as error:
        raise RadplError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    for step in model.named_steps.values() if isinstance(model, Pipeline) else [model]:
        if isinstance(step, Storable):
            step._model_folder = Path(path).absolute().parent
    return model


def model_to_bytes(model: BaseEstimator) -> bytes:
    write_archive(model, stream := BytesIO(), _find_class)
    return stream.getvalue()


def model_from_bytes(content: bytes) -> BaseEstimator:
    return _read(BytesIO(content))


def is_storable(estimator: BaseEstimator) -> bool:
    return _find_class(type(estimator).__name__) is type(estimator)


def _read(stream: BinaryIO) -> BaseEstimator:
    stored = read_archive(stream, _find_class)
    if isinstance(stored, Pipeline) and isinstance(stored[-1], OwnEstimator):
        model = Model.of(stored)
        return model.with_training_set(model.trained_on)
    return stored


def _find_class(name: str) -> type[BaseEstimator] | None:
    for method in STORED_METHODS:
        if method.path.endswith(f".{name}") and method.estimator.__name__ == name:
            return method.estimator
    return find_stage_class(name)
