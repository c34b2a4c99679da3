"""The loader that logged MLflow models name. It is part of their stored format, so it stays at this path."""

from math import prod
from typing import Any

import numpy as np

from radpl.datasets.tables import column_order
from radpl.errors import RadplError
from radpl.features.recipes import parts
from radpl.model_file import load_model


class ServedModel:
    def __init__(self, path: str) -> None:
        self.model = load_model(path)

    def predict(self, rows: Any, params: dict[str, Any] | None = None) -> np.ndarray:
        """Label rows of features or pixels; the parameter ``image_shape`` gives images of another size.

        A table's columns are matched to the training table's by heading.
        """
        if (wanted := getattr(parts(self.model)[-1], "input_columns_", None)) and hasattr(rows, "columns"):
            headings = list(rows.columns)
            if any(isinstance(heading, str) for heading in headings):  # a table without headings numbers its columns
                rows = rows.iloc[:, column_order(list(map(str, headings)), wanted)]
        samples = np.asarray(rows)
        shape = [int(side) for side in (params or {}).get("image_shape", [])]
        if shape and samples.size != len(samples) * prod(shape):
            raise RadplError(
                f"the model takes rows of {'×'.join(map(str, shape))} pixels, but got {samples[0].size} values a row; "
                "pass the parameter image_shape for another size, or load colour images with colour=True"
            )
        return self.model.predict(samples.reshape(len(samples), *shape) if shape else samples)

    def get_raw_model(self) -> Any:
        return self.model


def _load_pyfunc(path: str) -> ServedModel:
    return ServedModel(path)
