"""A stored model's labels with their scores, as the commands and a served model give them."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from radpl.errors import RadplError
from radpl.estimators.auto import AutoRADPL
from radpl.estimators.scored import ScoredPair
from radpl.features.recipes import apply_stages, parts
from radpl.features.stage import ImageStage


def scorer(model: BaseEstimator) -> ScoredPair:
    """The model's classifier, if it can give scores."""
    classifier = parts(model)[-1]
    if not isinstance(classifier, ScoredPair):
        raise RadplError(
            f"{type(classifier).__name__} gives labels alone; scores need a new fit with --auto, or with the method "
            "radpl, radpl-kernel or dpl"
        )
    if not classifier.has_scores:
        raise RadplError(
            "the model was stored without what scores need, so it gives labels alone; scores need a new fit "
            "(`radpl fit`, or probability=True)"
        )
    return classifier


def answers(model: BaseEstimator, samples: Any) -> pd.DataFrame:
    """For each sample, its ``label``, that label's ``probability``, the ``runner_up`` and its ``familiarity``."""
    classifier, (*stages, _) = scorer(model), parts(model)
    ranking, probabilities, familiarity = classifier.assess(apply_stages(stages, samples))
    first = parts(model)[0]
    if isinstance(first, ImageStage | AutoRADPL):
        familiarity = np.where(first.finds_blank(samples), 0.0, familiarity)
    return pd.DataFrame(
        {
            "label": classifier.classes_[ranking[:, 0]],
            "probability": probabilities.max(axis=1),
            "runner_up": classifier.classes_[ranking[:, 1]],
            "familiarity": familiarity,
        }
    )
