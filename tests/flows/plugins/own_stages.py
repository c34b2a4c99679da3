"""Feature stages for the tests to name by import path."""

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin


class Profiles(TransformerMixin, BaseEstimator):
    """The first rows and columns of each image."""

    def __init__(self, length=3):
        self.length = length

    def fit(self, X, y=None):
        assert y is None
        return self

    def transform(self, X):
        return [np.append(image[0, : self.length], image[: self.length, 0]) for image in X]
