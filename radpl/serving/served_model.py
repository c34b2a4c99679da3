"""The MLflow model that wraps a model file. Logged models name this module, so it must stay at this path."""

import binascii
import json
import re
from base64 import b64decode
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radpl.errors import RadplError
from radpl.images.given import as_images
from radpl.model.files import load_model
from radpl.model.pipeline import Model, check_level
from radpl.storage.training_set import by_heading

#: The request parameters that only a model with probabilities and familiarity can serve.
SCORED = ("scores", "reject", "coverage")
#: The file beside a registered model's file that holds its registered name and its version number.
VERSION_FILE = "version.json"
#: Images are predicted in batches of this many, because the features of a tiny file are far larger than the file.
BATCH_IMAGES = 256


class ServerFault(RuntimeError):
    """The model cannot serve any request, for example because its network is missing."""


class ServedModel:
    def __init__(self, path: str) -> None:
        self.model = load_model(path)
        self._whole = Model.of(self.model)
        version = Path(path).with_name(VERSION_FILE)
        self._version = json.loads(version.read_bytes()) if version.exists() else {"model": None, "version": None}

    def predict(self, inputs: Any, params: dict[str, Any] | None = None) -> np.ndarray | pd.DataFrame:
        """Predict the labels of image files (in base64 or as bytes), or of rows of features or pixels.

        ``params`` may hold the following. ``scores`` asks for a table with the probabilities and the familiarity.
        ``reject`` withholds the label of a sample whose familiarity is below that level. ``coverage`` adds sets of
        labels to the table. ``version`` adds the model's name and version. ``image_shape`` is the shape of the images
        that rows of pixels hold. The columns of an input table are matched by their headings.
        """
        params = params or {}
        samples = self._samples(inputs, params.get("image_shape", []))
        self._check_params(params)
        try:
            tables = [self._table(batch, params) for batch in _in_batches(samples)]
        except ValueError:  # ours, or scikit-learn's about a row's width
            self._check_health()
            raise
        table = pd.concat(tables, ignore_index=True)
        if not (params.get("scores") or params.get("coverage")):
            table = table[["label"]]
        if params.get("version"):
            return table.assign(**self._version)
        if len(table.columns) > 1:
            return table
        return table.label.to_numpy(object if params.get("reject") else self._whole.classes_.dtype)

    def _table(self, samples: Any, params: dict[str, Any]) -> pd.DataFrame:
        if any(map(params.get, SCORED)):
            return self._whole.answers(samples, params.get("reject", 0), params.get("coverage") or None)
        return pd.DataFrame({"label": self._whole.labels(samples)})

    def _check_params(self, params: dict[str, Any]) -> None:
        """Refuse parameters that this model cannot serve, in words for a client, who cannot fit the model again."""
        check_level("reject", params.get("reject", 0))
        if any(map(params.get, SCORED)) and not self._whole.has_scores:
            raise RadplError("this model predicts only labels, so leave out the parameters scores, reject and coverage")
        coverage = params.get("coverage")
        # The library only warns of this, but a client would not see a warning.
        if coverage and (shortage := self._whole.label_sets(coverage).shortage(coverage)):
            raise RadplError(shortage)

    def _check_health(self) -> None:
        """Raise ``ServerFault`` if the model also fails on a valid sample, since the request is then not to blame."""
        shape = self._whole.input_shape
        try:
            self._whole.labels([np.zeros(shape, np.uint8)] if self._whole.intake else np.ones((1, *shape)))
        except ValueError as error:
            raise ServerFault(str(error)) from error

    def get_raw_model(self) -> Any:
        return self.model

    def _samples(self, inputs: Any, image_shape: list[int]) -> Any:
        """Decode the inputs of a request into image files, images or rows."""
        inputs = by_heading(inputs, self._whole.columns)
        # Files are kept as objects, because a NumPy array of bytes would drop the zeros that end a file.
        is_files = isinstance(inputs, list) and all(isinstance(each, str | bytes) for each in inputs)
        values, shape = np.asarray(inputs, object if is_files else None), self._whole.input_shape
        if values.size == 0:
            raise RadplError("there is nothing to label")
        if isinstance(values.flat[0], str | bytes) and values.shape[1:] in ((), (1,)):
            if len(shape) == 1:
                raise RadplError(f"the model takes rows of {shape[0]} numbers, and not image files")
            return [_image_file(number, each) for number, each in enumerate(values.flat, 1)]
        if values.ndim < 2:
            raise RadplError("the inputs are a list of image files in base64, or a list of rows of numbers")
        return _as_images(_numbers(values), [int(side) for side in image_shape])


def _in_batches(samples: Any) -> Iterator[Any]:
    """Yield image files in batches, and any other samples all at once."""
    if not (isinstance(samples, list) and isinstance(samples[0], bytes)):
        yield samples
        return
    images = as_images(samples)  # all at once, so that an error gives an input's position in the whole request
    for start in range(0, len(images), BATCH_IMAGES):
        yield images[np.arange(start, min(start + BATCH_IMAGES, len(images)))]


def _image_file(number: int, given: Any) -> bytes:
    """Return the bytes of one input. Text is always decoded as base64, and is never read as a path on the server."""
    if isinstance(given, bytes):
        return bytes(given)
    try:
        return b64decode(re.sub(r"^data:[^,]*,|\s", "", str(given)), altchars=b"-_", validate=True)
    except (binascii.Error, ValueError) as error:
        raise RadplError(f"input {number} is not base64 ({error}); send a file's content, not its name") from error


def _numbers(values: np.ndarray) -> np.ndarray:
    try:
        numbers = values if values.dtype.kind in "buif" else values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise RadplError("a row holds something other than numbers") from error
    if not np.isfinite(numbers).all():
        raise RadplError("a row holds a missing or an infinite value")
    return numbers


def _as_images(rows: np.ndarray, shape: list[int]) -> Any:
    """Reshape rows of pixels into images, if a shape is given."""
    if not shape or rows.ndim > 2:
        return rows
    if rows.shape[1] != prod(shape) or min(shape) < 1:
        raise RadplError(
            f"the model takes rows of {'×'.join(map(str, shape))} pixels, but got {rows.shape[1]} values per row; "
            "for another size, set the parameter image_shape to [height, width], or to [height, width, 3] for colour"
        )
    return list(rows.reshape(len(rows), *shape))


def _load_pyfunc(path: str) -> ServedModel:
    return ServedModel(path)
