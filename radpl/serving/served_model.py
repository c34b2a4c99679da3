"""A model file behind MLflow's server or ours. Logged models name this module, so it must stay at this path."""

import binascii
import json
import re
import threading
from base64 import b64decode
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches

from radpl.errors import RadplError
from radpl.images.given import as_images
from radpl.model.files import load_model
from radpl.model.pipeline import Model, check_level
from radpl.storage.training_set import by_heading

#: The request parameters that only a model with probabilities and familiarity can serve.
SCORED = ("scores", "reject", "coverage")
#: The file beside a registered model's file that holds its registered name and its version number.
VERSION_FILE = "version.json"
#: Samples are predicted in batches of this many, because a tiny sample's features are far larger than it is.
BATCH_IMAGES, BATCH_ROWS = 256, 4096
MAX_IMAGES = 100_000
#: A batch of more images than this is decoded on every core, so only one such batch runs at a time.
SMALL_BATCH = 8
MAX_MESSAGE = 400
#: What a client is told of a fault of the server, whose cause may name the server's files and settings.
SERVER_FAULT = "the server cannot run its model, through no fault of this request; its log has the cause"

_large_batch = threading.Lock()


class ServerFault(RuntimeError):
    """The model cannot serve any request, for example because its network is missing."""


class ServedModel:
    """A model that takes the inputs and the parameters of requests. Several threads may use it at once.

    ``version`` holds the keys ``model`` and ``version``. By default they are read from beside a registered model.
    """

    def __init__(self, path: str, version: dict[str, Any] | None = None) -> None:
        self.model = load_model(path)
        self._whole = Model.of(self.model)
        self.version = version or _registered_version(Path(path))

    def predict(self, inputs: Any, params: dict[str, Any] | None = None) -> np.ndarray | pd.DataFrame:
        """Predict the labels of image files (in base64 or as bytes), or of rows of features or pixels.

        ``params`` may hold the following. ``scores`` asks for a table with the probabilities and the familiarity.
        ``reject`` withholds the label of a sample whose familiarity is below that level. ``coverage`` adds sets of
        labels to the table. ``version`` adds the model's name and version. ``image_shape`` is the shape of the images
        that rows of pixels hold. The columns of an input table are matched by their headings.
        """
        params = params or {}
        records = self.predict_records(inputs, params)
        labels = [record["label"] for record in records]
        if len(records[0]) > 1:
            return pd.DataFrame(records).assign(label=pd.Series(labels, dtype=object))
        return np.array(labels, object if params.get("reject") else self._whole.classes_.dtype)

    def predict_records(self, inputs: Any, params: dict[str, Any]) -> list[dict[str, Any]]:
        """Predict as ``predict`` does, but return a dictionary of plain values for each sample."""
        samples = self._samples(inputs, params.get("image_shape", row_image_shape(self._whole)))
        self._check_params(params)
        takes_images = len(self._whole.input_shape) > 1
        records = []
        try:
            for batch in _in_batches(samples, BATCH_IMAGES if takes_images else BATCH_ROWS):
                with _large_batch if takes_images and len(batch) > SMALL_BATCH else nullcontext():
                    records += self._records(batch, params)
        except ValueError:  # ours, or scikit-learn's about a row's width
            self.check_health()
            raise
        return [record | self.version for record in records] if params.get("version") else records

    def _records(self, samples: Any, params: dict[str, Any]) -> list[dict[str, Any]]:
        if not any(map(params.get, SCORED)):
            return [{"label": label} for label in self._whole.labels(samples).tolist()]
        table = self._whole.answers(samples, params.get("reject", 0), params.get("coverage") or None)
        shows_scores = params.get("scores") or params.get("coverage")
        return (table if shows_scores else table[["label"]]).to_dict("records")

    def _check_params(self, params: dict[str, Any]) -> None:
        """Refuse parameters that this model cannot serve, in words for a client, who cannot fit the model again."""
        check_level("reject", params.get("reject", 0))
        if any(map(params.get, SCORED)) and not self._whole.has_scores:
            raise RadplError("this model predicts only labels, so leave out the parameters scores, reject and coverage")
        if params.get("reject"):
            self._whole.check_rejection()
        coverage = params.get("coverage")
        # The library only warns of this, but a client would not see a warning.
        if coverage and (shortage := self._whole.label_sets(coverage).shortage(coverage)):
            raise RadplError(shortage)

    def check_health(self) -> None:
        """Raise ``ServerFault`` if the model fails on a valid sample, since no request is then to blame."""
        try:
            self._whole.labels(self._valid_samples)
        except ValueError as error:
            raise ServerFault(str(error)) from error

    @cached_property
    def _valid_samples(self) -> Any:
        """One valid sample. An image is noise, so that the network has to run, whatever the feature cache holds."""
        shape = self._whole.input_shape
        if self._whole.intake:
            return [np.random.default_rng().integers(256, size=shape, dtype=np.uint8)]
        return np.ones((1, *shape))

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
            check_image_count(len(values))
            return [_image_file(number, each) for number, each in enumerate(values.flat, 1)]
        if values.ndim < 2:
            raise RadplError("the inputs are a list of image files in base64, or a list of rows of numbers")
        return _as_images(_numbers(values), [int(side) for side in image_shape])


def row_image_shape(model: Model) -> list[int]:
    """Return the shape of the images that rows of pixels hold by default. It is empty for a model of other rows."""
    shape = model.input_shape
    if len(shape) == 1:
        return []
    # Rows are of the size that the loader gives, which need not be the one that a stage saw most.
    loaded_shape = model.trained_on and model.trained_on.image_shape
    return [*(loaded_shape or shape)[:2], *shape[2:]]


def check_image_count(count: int) -> None:
    if count > MAX_IMAGES:
        raise RadplError(f"the request has more than {MAX_IMAGES:,} images; split it into smaller requests")


def short_message(error: Exception) -> str:
    """Return the start of an error's first line. Libraries print the data that they refuse below it."""
    return str(error).partition("\n")[0][:MAX_MESSAGE]


def _registered_version(path: Path) -> dict[str, Any]:
    file = path.with_name(VERSION_FILE)
    return json.loads(file.read_bytes()) if file.exists() else {"model": None, "version": None}


def _in_batches(samples: Any, size: int) -> Iterator[Any]:
    # A last batch of three grey images could be taken for one colour image.
    batches = gen_batches(len(samples), size, min_batch_size=4)
    if not isinstance(samples[0], bytes):
        return (samples[batch] for batch in batches)
    images = as_images(samples)  # all at once, so that an error gives an input's position in the whole request
    return (images[np.arange(batch.start, batch.stop)] for batch in batches)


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
    except (TypeError, ValueError, OverflowError) as error:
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
