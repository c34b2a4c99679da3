"""The loader that logged models name. A copy of this file travels with each, so it imports nothing of ``flows``."""

import json
import logging
import os
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from mlflow.exceptions import INTERNAL_ERROR, INVALID_PARAMETER_VALUE, MlflowException

from radpl.errors import RadplError
from radpl.serving import ServedModel

SERVER_MODULE = "mlflow.pyfunc.scoring_server"
#: The largest body of a request, in MB, unless the server's environment has this variable.
LIMIT_MB, LIMIT_VARIABLE = 64, "RADPL_MAX_REQUEST_MB"


class _Refusal(MlflowException):
    """MLflow's server answers any other error with the status 400, a traceback and no cause."""

    def __init__(self, answer: str, code: int) -> None:
        super().__init__(answer, code)
        self.answer = answer

    def serialize_as_json(self) -> str:
        """Without the request, which the server puts before the message and which may be megabytes of base64."""
        return json.dumps({"error_code": self.error_code, "message": self.answer})


class BadRequest(_Refusal, RadplError):
    def __init__(self, cause: str) -> None:
        super().__init__(cause, INVALID_PARAMETER_VALUE)


class ServerError(_Refusal, RadplError):
    """Its cause, which may name the server's files and settings, is for Python callers and for the server's log."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause, INTERNAL_ERROR)
        self.answer = "the server cannot run its model, through no fault of this request; its log has the cause"


class _Model(ServedModel):
    def predict(self, inputs: Any, params: dict[str, Any] | None = None) -> Any:
        try:
            return super().predict(inputs, params)
        except ValueError as error:
            raise BadRequest(str(error)) from error
        except Exception as error:
            cause = str(error) or type(error).__name__
            logging.getLogger("radpl").error("cannot answer: %s", cause)
            raise ServerError(cause) from error


@cache
def _bound_the_servers_memory() -> None:
    """MLflow has no setting for either of these, and no signature that keeps texts apart and still takes rows."""
    from mlflow.pyfunc import scoring_server
    from mlflow.utils import proto_json_utils

    limit = float(os.environ.get(LIMIT_VARIABLE) or LIMIT_MB)
    scoring_server.invocations = partial(_within_limit, limit, scoring_server.invocations)
    proto_json_utils.convert_data_type = partial(_with_texts_apart, proto_json_utils.convert_data_type)


def _within_limit(limit: float, answer: Callable[..., Any], body: bytes, *others: Any, **named: Any) -> Any:
    if len(body) <= limit * 1e6:
        return answer(body, *others, **named)
    message = f"the request has {len(body) / 1e6:.1f} MB, and the limit is {limit:g} MB; send its inputs in several"
    refusal = json.dumps({"error_code": "REQUEST_TOO_LARGE", "message": message})
    return sys.modules[SERVER_MODULE].InvocationsResponse(refusal, 413, "application/json")


def _with_texts_apart(convert: Callable[..., Any], data: Any, spec: Any) -> Any:
    """NumPy would give every text the room of the longest, at four bytes for each character."""
    if spec is None:
        cells = np.array(data, dtype=object)
        if any(isinstance(cell, str) for cell in cells.flat):
            return cells
    return convert(data, spec)


def _load_pyfunc(path: str) -> ServedModel:
    if SERVER_MODULE in sys.modules:
        _bound_the_servers_memory()
    return _Model(path)
