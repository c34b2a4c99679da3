"""The loader that logged MLflow models name. Each holds a copy of this file, so it imports nothing from ``flows``."""

import json
import logging
import sys
from collections.abc import Callable
from functools import cache, partial
from io import StringIO
from typing import Any

from mlflow.exceptions import INTERNAL_ERROR, INVALID_PARAMETER_VALUE, MlflowException

from radpl.errors import RadplError
from radpl.serving.request import read_json
from radpl.serving.served_model import SERVER_FAULT, ServedModel, short_message

SERVER_MODULE = "mlflow.pyfunc.scoring_server"
JSON = "application/json"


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
        self.answer = SERVER_FAULT


class _Model(ServedModel):
    def predict(self, inputs: Any, params: dict[str, Any] | None = None) -> Any:
        try:
            return super().predict(inputs, params)
        except ValueError as error:
            raise BadRequest(short_message(error)) from error
        except Exception as error:
            cause = str(error) or type(error).__name__
            logging.getLogger("radpl").error("cannot answer: %s", cause)
            raise ServerError(cause) from error


@cache
def _guard_the_server() -> None:
    """Patch MLflow's server to limit the size of a body, and to read JSON as `radpl serve` does.

    MLflow has no setting for the limit. Its own reader ignores an unknown parameter, repeats a bad request in its
    error, and pads every string to the length of the longest. The server makes its application after it has loaded
    the model, and offers no hook, so the limit is added through the application's class.
    """
    from fastapi import FastAPI
    from mlflow.pyfunc import scoring_server

    from radpl.serving.body_limit import BodyLimit, configured_limit

    limit, build = configured_limit(), FastAPI.build_middleware_stack

    def build_with_limit(app: FastAPI) -> Any:
        serves_a_model = any(getattr(route, "path", None) == "/invocations" for route in app.routes)
        return BodyLimit(build(app), limit) if serves_a_model else build(app)

    FastAPI.build_middleware_stack = build_with_limit  # type: ignore[method-assign,assignment]
    scoring_server.invocations = partial(_invocations, scoring_server.invocations)


def _invocations(respond: Callable[..., Any], body: bytes, content_type: str | None, model: Any, schema: Any) -> Any:
    """Respond to a request. ``respond`` is MLflow's own function, which still reads CSV and Parquet."""
    served, content_type = model._model_impl, content_type or ""
    if not isinstance(served, _Model):  # a user's own model, which has loaded ours
        return respond(body, content_type, model, schema)
    if content_type.partition(";")[0].strip() == JSON:
        return _respond_to_json(served, body)
    try:
        return respond(body, content_type, model, schema)
    except _Refusal:
        raise
    except MlflowException as error:
        raise BadRequest("the body is not a table with the columns and the types that the model takes") from error


def _respond_to_json(served: _Model, body: bytes) -> Any:
    from mlflow.pyfunc.scoring_server import InvocationsResponse, predictions_to_json

    try:
        request = read_json(body)
    except ValueError as error:
        raise BadRequest(short_message(error)) from error
    predictions_to_json(served.predict(request.inputs, request.params), text := StringIO())
    return InvocationsResponse(text.getvalue(), 200, JSON)


def _load_pyfunc(path: str) -> ServedModel:
    if SERVER_MODULE in sys.modules:
        _guard_the_server()
    return _Model(path)
