"""A stored model's labels with their scores, as the commands and a served model give them."""

import warnings
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from radpl.errors import CalibrationWarning
from radpl.model import Model


def answers(model: BaseEstimator, samples: Any, reject: float = 0.0, coverage: float | None = None) -> pd.DataFrame:
    """Label samples, with their scores.

    Parameters
    ----------
    model : estimator or Pipeline
        One that has scores.
    samples : sequence of images, or array-like of shape (n_samples, n_features)
        What its ``predict`` takes. A DataFrame's columns are matched by heading.
    reject : float, default=0
        The label is None where the familiarity is below this.
    coverage : float, optional
        Adds the column ``labels``: those of ``predict_set``, the likeliest first. A rejected sample has none.

    Returns
    -------
    table : DataFrame
        A row for each sample: its ``label``, that label's ``probability``, the ``runner_up`` and the ``familiarity``.
    """
    whole = Model.of(model)
    if coverage is not None and (shortage := whole.label_sets(coverage).shortage(coverage)):
        warnings.warn(shortage, CalibrationWarning, stacklevel=2)
    return whole.answers(samples, reject, coverage)
