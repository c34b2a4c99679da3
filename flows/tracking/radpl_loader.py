"""The loader that logged models name. A copy of this file travels with each, so it imports nothing of ``flows``."""

import json
from typing import Any

from mlflow.exceptions import INVALID_PARAMETER_VALUE, MlflowException

from radpl.errors import RadplError
from radpl.serving import ServedModel


class BadRequest(MlflowException, RadplError):
    """MLflow's server answers any other error with a traceback and no cause."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause, INVALID_PARAMETER_VALUE)
        self.cause = cause

    def serialize_as_json(self) -> str:
        """Without the request, which the server puts before the message and which may be megabytes of base64."""
        return json.dumps({"error_code": self.error_code, "message": self.cause})


class _Model(ServedModel):
    def predict(self, inputs: Any, params: dict[str, Any] | None = None) -> Any:
        try:
            return super().predict(inputs, params)
        except ValueError as error:  # ours, or scikit-learn's about a row's width
            raise BadRequest(str(error)) from error


def _load_pyfunc(path: str) -> ServedModel:
    return _Model(path)
