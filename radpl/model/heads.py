"""The last step of a model, a classifier or a detector of defects, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import BaseEstimator

from radpl.errors import RadplError
from radpl.estimators.anomaly import AnomalyDetector
from radpl.solvers.anomaly.good_scores import USUAL_DEVIATION

#: What a model may be asked for, besides its labels and its scores. Rejection includes sets of labels.
Use = Literal["rejection", "export", "suggestions"]


@dataclass(frozen=True)
class Head(ABC):
    """Gives the labels and the scores of samples that have been through a model's feature stages."""

    estimator: Any

    #: The columns that ``answers`` gives beside the label.
    score_columns: ClassVar[tuple[str, ...]]
    #: The message for each use that no model with this head has.
    refusals: ClassVar[Mapping[Use, str]]
    #: Whether a blank or noise image is to get a familiarity of 0, whatever its features are like.
    watches_for_blanks: ClassVar[bool]

    def check_use(self, use: Use) -> None:
        """Raise ``RadplError`` if the use is among the ``refusals``. This needs no fit."""
        if use in self.refusals:
            raise RadplError(self.refusals[use])

    @abstractmethod
    def labels(self, inputs: Any) -> np.ndarray:
        """Return the predicted label of each sample."""

    @abstractmethod
    def answers(self, inputs: Any, coverage: float | None) -> pd.DataFrame:
        """Return the ``label`` and the ``score_columns`` of each sample, and its set of ``labels`` at a coverage."""

    @abstractmethod
    def confidence(self, answers: pd.DataFrame) -> np.ndarray:
        """Return how sure it is of each label in a table of ``answers``, from 0 to 1."""

    @property
    @abstractmethod
    def n_calibrated(self) -> int:
        """The number of held-out samples that the familiarity was calibrated on."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """A sentence that tells a user what the model does."""

    @property
    @abstractmethod
    def own_features(self) -> str | None:
        """A description of the features that the estimator extracts itself, or None if it is given them."""


class ClassifierHead(Head):
    score_columns = ("probability", "runner_up", "familiarity")
    refusals: ClassVar[Mapping[Use, str]] = {}
    watches_for_blanks = True

    def labels(self, inputs: Any) -> np.ndarray:
        return self.estimator.predict(inputs)

    def answers(self, inputs: Any, coverage: float | None) -> pd.DataFrame:
        ranking, probabilities, familiarity = self.estimator.assess(inputs)
        classes = self.estimator.classes_
        table = pd.DataFrame(
            {
                "label": pd.Series(classes[ranking[:, 0]].astype(object), dtype=object),
                "probability": probabilities.max(axis=1),
                "runner_up": classes[ranking[:, 1]],
                "familiarity": familiarity,
            }
        )
        if coverage is not None:
            sizes = self.estimator._label_sets().members(probabilities, coverage).sum(axis=1)
            table["labels"] = [classes[best[:size]].tolist() for best, size in zip(ranking, sizes, strict=True)]
        return table

    def confidence(self, answers: pd.DataFrame) -> np.ndarray:
        return answers.probability.to_numpy()

    @property
    def n_calibrated(self) -> int:
        return self.estimator.scorer_.n_held_out

    @property
    def summary(self) -> str:
        return f"It tells {len(self.estimator.classes_)} classes apart."

    @property
    def own_features(self) -> str | None:
        if not (chosen := getattr(self.estimator, "features_", None)):
            return None
        return " + ".join(f"{weight:.0%} {name}" for name, weight in chosen.items())


class DetectorHead(Head):
    score_columns = ("anomaly_score", "familiarity")
    refusals: ClassVar[Mapping[Use, str]] = {
        "rejection": "a detector of defects calls an unfamiliar image anomalous, so it takes neither reject nor "
        "coverage; its rate of false alarms is set when it is fitted",
        "export": "AnomalyDetector (the method radpl-anomaly) cannot be exported; use `radpl predict` or `radpl serve`",
        "suggestions": "suggestions need a classifier, and this model is a detector of defects; leave the model out",
    }
    watches_for_blanks = False  # a blank image is unusual to it anyway

    def labels(self, inputs: Any) -> np.ndarray:
        return self.estimator.answers(inputs).label.to_numpy(self.estimator.classes_.dtype)  # predict gives 1 and -1

    def answers(self, inputs: Any, coverage: float | None) -> pd.DataFrame:
        return self.estimator.answers(inputs)

    def confidence(self, answers: pd.DataFrame) -> np.ndarray:
        """Return 0.5 at the threshold, and more the farther a score lies from it on either side.

        It is not calibrated, since a detector does not know how common defects are.
        """
        return expit(np.abs(np.log(answers.anomaly_score.to_numpy())) / USUAL_DEVIATION)

    @property
    def n_calibrated(self) -> int:
        return self.estimator.n_independent_

    @property
    def summary(self) -> str:
        return (
            "It finds defects: an image that is unlike the good ones that it learned from is anomalous. Its threshold "
            f"is set for {100 * self.estimator.false_alarms:g}% false alarms."
        )

    @property
    def own_features(self) -> str:
        return f"about {self.estimator.n_patches_} patches of each image"


def head_of(estimator: BaseEstimator) -> Head:
    return DetectorHead(estimator) if isinstance(estimator, AnomalyDetector) else ClassifierHead(estimator)
