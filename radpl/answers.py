"""A stored model's labels with their scores, as the commands and a served model give them."""

from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from radpl.model import Model


def answers(model: BaseEstimator, samples: Any, reject: float = 0.0) -> pd.DataFrame:
    """Label samples, with their scores.

    Parameters
    ----------
    model : estimator or Pipeline
        One that has scores.
    samples : sequence of images, or array-like of shape (n_samples, n_features)
        What its ``predict`` takes. A DataFrame's columns are matched by heading.
    reject : float, default=0
        The label is None where the familiarity is below this.

    Returns
    -------
    table : DataFrame
        A row for each sample: its ``label``, that label's ``probability``, the ``runner_up`` and the ``familiarity``.
    """
    return Model.of(model).answers(samples, reject)
