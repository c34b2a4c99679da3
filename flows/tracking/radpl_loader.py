"""The loader that logged MLflow models name. Each holds a copy of this file, so it imports nothing from ``flows``."""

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
#: The default limit on a request's body in MB, and the environment variable that overrides it on the server.
LIMIT_MB, LIMIT_VARIABLE = 64, "RADPL_MAX_REQUEST_MB"


class _Refusal(MlflowException):
    """An error that reaches the client with its own status and message.

    MLflow's server responds to any other error with the status 400 and a traceback, and does not state the cause.
    """

    def __init__(self, answer: str, code: int) -> None:
        super().__init__(answer, code)
        self.answer = answer

    def serialize_as_json(self) -> str:
        """Return the body of the response.

        It leaves out the request, which MLflow would put before the message and which may be megabytes of base64.
        """
        return json.dumps({"error_code": self.error_code, "message": self.answer})


class BadRequest(_Refusal, RadplError):
    def __init__(self, cause: str) -> None:
        super().__init__(cause, INVALID_PARAMETER_VALUE)


class ServerError(_Refusal, RadplError):
    """A fault of the server. Its cause may name the server's files and settings, so clients are not told it.

    Python callers and the server's log do get the cause.
    """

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
    """Patch MLflow's server to limit the size of a request, and to keep strings out of fixed-width arrays.

    MLflow has no setting for either, and no model signature that does the second and still accepts rows of numbers.
    """
    from mlflow.pyfunc import scoring_server
    from mlflow.utils import proto_json_utils

    limit = float(os.environ.get(LIMIT_VARIABLE) or LIMIT_MB)
    scoring_server.invocations = partial(_within_limit, limit, scoring_server.invocations)
    proto_json_utils.convert_data_type = partial(_with_texts_apart, proto_json_utils.convert_data_type)


def _within_limit(limit: float, answer: Callable[..., Any], body: bytes, *others: Any, **named: Any) -> Any:
    """Pass a request on to ``answer``, or respond with the status 413 if its body is over ``limit`` MB."""
    if len(body) <= limit * 1e6:
        return answer(body, *others, **named)
    message = f"the request has {len(body) / 1e6:.1f} MB, and the limit is {limit:g} MB; split it into smaller requests"
    refusal = json.dumps({"error_code": "REQUEST_TOO_LARGE", "message": message})
    return sys.modules[SERVER_MODULE].InvocationsResponse(refusal, 413, "application/json")


def _with_texts_apart(convert: Callable[..., Any], data: Any, spec: Any) -> Any:
    """Convert a request's data as MLflow does, but keep strings as Python objects.

    In a NumPy string array, each would take as much memory as the longest, at four bytes per character.
    """
    if spec is None:
        cells = np.array(data, dtype=object)
        if any(isinstance(cell, str) for cell in cells.flat):
            return cells
    return convert(data, spec)


def _load_pyfunc(path: str) -> ServedModel:
    if SERVER_MODULE in sys.modules:
        _bound_the_servers_memory()
    return _Model(path)
