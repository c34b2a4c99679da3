"""Labelling a user's files with a fitted model."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from radpl.datasets import load_unlabelled
from radpl.datasets.decoding import IMAGE_SUFFIXES
from radpl.datasets.tables import column_order
from radpl.errors import RadplError, at
from radpl.features.recipes import input_shape, parts


def label_files(model: BaseEstimator, path: Path, options: dict[str, Any]) -> list[tuple[str, Any]]:
    """The name and the predicted label of each sample at ``path``."""
    shape = input_shape(model)
    dataset = load_unlabelled(path, prod(shape), **options)
    if len(shape) > 1 and dataset.images is None and dataset.data.shape[1] == prod(shape):
        # A few samples may be too few to show their shape, on which a MATLAB file's pixel order depends.
        dataset = load_unlabelled(path, prod(shape), **{"image_shape": shape} | options)
    samples = dataset.samples if len(shape) > 1 else dataset.data
    if isinstance(samples, np.ndarray) and samples.shape[1] != prod(shape):
        wanted = f"images, or rows of {prod(shape)} pixels" if len(shape) > 1 else f"rows of {shape[0]} features"
        raise RadplError(f"{path}: its samples have {samples.shape[1]} values, but the model takes {wanted}")
    if (wanted_columns := getattr(parts(model)[-1], "input_columns_", None)) and dataset.columns:
        with at(path):
            samples = dataset.data[:, column_order(dataset.columns, wanted_columns)]
    if path.suffix.lower() in IMAGE_SUFFIXES and not path.is_dir():
        names = [str(path)]
    else:
        names = [
            str(path / name) if path.is_dir() and dataset.matrix is None else f"{path}:{name}" for name in dataset.names
        ]
    with at(path):
        return list(zip(names, model.predict(samples), strict=True))
