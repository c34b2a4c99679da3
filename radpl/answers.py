"""A model's predictions with their scores, in the table that the commands and a served model give."""

import warnings
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from radpl.errors import CalibrationWarning
from radpl.model import Model


def answers(model: BaseEstimator, samples: Any, reject: float = 0.0, coverage: float | None = None) -> pd.DataFrame:
    """Predict the label of each sample, and return the predictions with their scores.

    Parameters
    ----------
    model : estimator or Pipeline
        A fitted model that has scores.
    samples : sequence of images, or array-like of shape (n_samples, n_features)
        Anything that the model's ``predict`` takes. A DataFrame's columns are matched by heading.
    reject : float, default=0
        The label is None where the familiarity is below this.
    coverage : float, optional
        Adds the column ``labels``, with the labels of ``predict_set``, the most likely first. A rejected sample gets
        an empty list.

    Returns
    -------
    table : DataFrame
        A row for each sample: the predicted ``label``, its ``probability``, the second most likely label
        (``runner_up``), and the ``familiarity``.
    """
    whole = Model.of(model)
    if coverage is not None and (shortage := whole.label_sets(coverage).shortage(coverage)):
        warnings.warn(shortage, CalibrationWarning, stacklevel=2)
    return whole.answers(samples, reject, coverage)
