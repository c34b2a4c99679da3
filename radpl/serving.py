"""A model file as a served model. Logged MLflow models name this module, so it stays at this path."""

import binascii
import re
from base64 import b64decode
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from radpl.errors import RadplError
from radpl.model import Model, check_level
from radpl.model_file import load_model
from radpl.training_set import by_heading


class ServedModel:
    def __init__(self, path: str) -> None:
        self.model = load_model(path)
        self._whole = Model.of(self.model)

    def predict(self, inputs: Any, params: dict[str, Any] | None = None) -> np.ndarray | pd.DataFrame:
        """Label image files, in base64 or as bytes, or rows of features or pixels.

        The parameter ``scores`` asks for a table with the scores, ``reject`` gives no label below that familiarity,
        ``coverage`` adds sets of labels to that table, and ``image_shape`` is that of rows of pixels. A table's columns
        are matched by heading.
        """
        params = params or {}
        samples, level = self._samples(inputs, params.get("image_shape", [])), params.get("reject", 0)
        check_level("reject", level)
        if coverage := params.get("coverage"):
            # A client would not see a warning.
            if shortage := self._whole.label_sets(coverage).shortage(coverage):
                raise RadplError(shortage)
            return self._whole.answers(samples, level, coverage)
        if params.get("scores"):
            return self._whole.answers(samples, level)
        if level:
            return self._whole.answers(samples, level).label.to_numpy()
        return self._whole.labels(samples)

    def get_raw_model(self) -> Any:
        return self.model

    def _samples(self, inputs: Any, image_shape: list[int]) -> Any:
        inputs = by_heading(inputs, self._whole.columns)
        # An array of bytes would drop the zeros that end a file.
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


def _image_file(number: int, given: Any) -> bytes:
    """Text is a file's content, and never a path on the server."""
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
    if not shape or rows.ndim > 2:
        return rows
    if rows.shape[1] != prod(shape) or min(shape) < 1:
        raise RadplError(
            f"the model takes rows of {'×'.join(map(str, shape))} pixels, but got {rows.shape[1]} values a row; "
            "pass the parameter image_shape for another size, or load colour images with colour=True"
        )
    return list(rows.reshape(len(rows), *shape))


def _load_pyfunc(path: str) -> ServedModel:
    return ServedModel(path)
