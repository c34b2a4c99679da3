"""Reading a request for predictions, for MLflow's server and ours. No error repeats what the client sent."""

import json
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from radpl.errors import RadplError

#: The keys that may hold the samples, which are those of MLflow's protocol.
INPUT_KEYS = ("inputs", "instances", "dataframe_records", "dataframe_split")
#: Parsed JSON takes up to thirty times the memory of its text, so its values and its arrays and objects are limited.
MAX_VALUES, MAX_CONTAINERS = 10_000_000, 2_000_000
#: The axes of a list of colour images.
MAX_AXES = 4
TOO_DEEP = "the JSON is nested too deeply"

# Parsing holds the GIL, so to parse several bodies at once would only take more memory.
_parsing = threading.Lock()


class Parameters(BaseModel):
    """The options of a request."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    scores: bool = Field(
        False, description="Also return the familiarity, with the probability and the runner-up or an anomaly score."
    )
    reject: float = Field(
        0, description="Return null as the label of a sample whose familiarity is below this level, such as 0.05."
    )
    coverage: float = Field(
        0, description="Return the scores and a set of labels that holds the true one at this rate, such as 0.9."
    )
    version: bool = Field(False, description="Add the model's name and version to each prediction.")
    image_shape: list[int] = Field(
        [], max_length=3, description="The size of the images, for rows of pixels at another size than in training."
    )


class PredictionRequest(NamedTuple):
    inputs: Any
    #: The parameters that the client gave.
    params: dict[str, Any]


def checked_params(given: Mapping[str, Any]) -> dict[str, Any]:
    """Convert parameters, which may be text, to their types. Raise ``RadplError`` if one is unknown or invalid."""
    if not given.keys() <= Parameters.model_fields.keys():
        raise RadplError(f"the request has an unknown parameter; choose from: {', '.join(Parameters.model_fields)}")
    try:
        return Parameters.model_validate(given).model_dump(exclude_unset=True)
    except ValidationError as error:
        first = error.errors()[0]
        raise RadplError(f"{first['loc'][0]}: {first['msg']}") from None


def read_json(body: bytes) -> PredictionRequest:
    """Read a list of samples, or an object with the samples under one of ``INPUT_KEYS`` and with parameters."""
    with _parsing:
        return _request(_parsed(body))


def _request(content: Any) -> PredictionRequest:
    if not isinstance(content, dict):
        content = {"inputs": content}
    keys = [key for key in INPUT_KEYS if key in content]
    if len(keys) != 1:
        raise RadplError(f"the JSON must hold the samples under exactly one of these keys: {', '.join(INPUT_KEYS)}")
    samples, nested_params = content.pop(keys[0]), content.pop("params", None) or {}
    if not isinstance(nested_params, dict):
        raise RadplError('params must be an object, such as {"scores": true}')
    params = checked_params(content | nested_params)
    return PredictionRequest(_split_table(samples) if keys == ["dataframe_split"] else _samples(samples), params)


def _parsed(body: bytes) -> Any:
    if body.count(b"[") + body.count(b"{") > MAX_CONTAINERS:
        raise RadplError(f"the JSON has more than {MAX_CONTAINERS:,} arrays and objects; split the request")
    if body.count(b",") > MAX_VALUES:
        raise RadplError(f"the JSON has more than {MAX_VALUES:,} values; split the request")
    try:
        return json.loads(body)
    except RecursionError:
        raise RadplError(TOO_DEEP) from None
    except ValueError as error:
        raise RadplError(f"the body is not valid JSON ({error})") from None


def _samples(given: Any) -> np.ndarray | pd.DataFrame:
    """Convert one image or record, a list of images, rows or records, or an object with a list for each column."""
    if isinstance(given, dict) and all(isinstance(column, list) for column in given.values()):
        return _table(_array(list(given.values())).T, list(given))
    samples = given if isinstance(given, list) else [given]
    if samples and all(isinstance(sample, dict) for sample in samples):
        return _records_table(samples)
    return _array(samples)


def _records_table(records: list[dict[str, Any]]) -> pd.DataFrame:
    headings = list(dict.fromkeys(key for record in records for key in record))
    # A table that is mostly gaps would be far larger than its text.
    if len(records) * len(headings) > 2 * sum(map(len, records)):
        raise RadplError("the records must have the same keys")
    return _table(_array([list(map(record.get, headings)) for record in records]), headings)


def _split_table(given: Any) -> pd.DataFrame:
    if not isinstance(given, dict) or not isinstance(given.get("data"), list):
        raise RadplError("dataframe_split must be an object with the rows under data, and any headings under columns")
    return _table(_array(given["data"]), given.get("columns"))


def _table(cells: np.ndarray, headings: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(cells, columns=headings)
    except (TypeError, ValueError):
        raise RadplError("each row of the table must have one value for each column") from None


def _array(values: list[Any]) -> np.ndarray:
    """Convert nested lists to an array of numbers, or else of objects.

    In a NumPy array of strings, each would take as much memory as the longest, at four bytes per character.
    """
    cells = np.array(values, dtype=object)
    if cells.ndim > MAX_AXES:
        raise RadplError(TOO_DEEP)
    kinds = set(map(type, cells.flat))
    if list in kinds:
        raise RadplError("the rows or columns must all have the same length")
    return np.array(values) if kinds <= {bool, int, float} else cells
