"""What the OpenAPI document says of the requests and the responses."""

from typing import Any

from pydantic import BaseModel, Field

from radpl.model import Model
from radpl.serving.request import Parameters

Label = str | int | float | bool


class Prediction(BaseModel):
    label: Label | None = Field(description="The predicted label, or null if the sample was rejected.")
    probability: float | None = Field(None, description="With scores: the probability that the label is right.")
    runner_up: Label | None = Field(None, description="With scores: the second choice.")
    anomaly_score: float | None = Field(None, description="With scores, from a detector: above 1 if it is anomalous.")
    familiarity: float | None = Field(None, description="With scores: near 0 if it is unlike the training samples.")
    labels: list[Label] | None = Field(None, description="With coverage: the set of labels, the likeliest first.")
    model: str | None = Field(None, description="With version: the model's name.")
    version: int | str | None = Field(None, description="With version: the version that made this prediction.")


def offered_names(model: Model) -> set[str]:
    """Return the parameters that this model serves, and the fields that its predictions can have."""
    names = {"label", "model", "version", "image_shape"}
    if model.has_scores:
        names |= {"scores", *model.head.score_columns}
    if model.has_scores and "rejection" not in model.head.refusals:
        names |= {"reject", "coverage", "labels"}
    return names


class Health(BaseModel):
    status: str = Field(description='Always "ok".')
    model: str | None = Field(description="The registered name, or the name of the file.")
    version: int | str | None = Field(description="The registered version, or the start of the file's SHA-256.")
    is_current: bool = Field(description="False while a newer model cannot be loaded, or the registry cannot be read.")


class Refusal(BaseModel):
    error_code: str = Field(description="The kind of error.")
    message: str = Field(description="Its cause.")


REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": Refusal, "description": description}
    for status, description in {
        400: "The input or a parameter is bad.",
        401: "The server has a token, and the request lacks it.",
        403: "The request comes from another site's page, or names another host.",
        413: "The body is over the server's limit.",
        500: "The fault is the server's. Its log has the cause.",
        503: "Too many requests are waiting. Try again.",
    }.items()
}

_FILE = {"type": "string", "format": "binary"}
_PARAMETERS = Parameters.model_json_schema()
_SAMPLE = {
    "anyOf": [
        {"type": "string", "contentEncoding": "base64"},
        {"type": "array", "items": {"type": "number"}},
        {"type": "object"},
    ]
}
#: The part of the document that FastAPI cannot derive, since the route reads its own body.
PREDICT_REQUEST = {
    "parameters": [
        {"name": name, "in": "query", "explode": False, "description": schema["description"], "schema": schema}
        for name, schema in _PARAMETERS["properties"].items()
    ],
    "requestBody": {
        "required": True,
        "content": {
            "image/*": {
                "schema": _FILE
                | {"description": "One image file, in any format. It may have any other content type too."}
            },
            "multipart/form-data": {
                "schema": {
                    "type": "object",
                    "description": "One or many image files, under any field name. Other fields are parameters.",
                    "properties": {"file": {"type": "array", "items": _FILE}},
                }
            },
            "application/json": {
                "schema": {
                    "type": "object",
                    "description": "Under inputs: image files in base64, rows of numbers, or objects with a number "
                    "for each column of a table. Under params: any parameters.",
                    "properties": {"inputs": {"type": "array", "items": _SAMPLE}, "params": _PARAMETERS},
                    "required": ["inputs"],
                }
            },
        },
    },
}
