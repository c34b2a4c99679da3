"""The heat maps in a method's gallery of mistakes. Each comes from the model of a split that made that mistake."""

from contextlib import suppress
from io import BytesIO

import numpy as np

from flows.results.summary import MethodRun
from flows.run.fit_store import FitStore
from radpl._utils.atomic import write_bytes
from radpl._utils.digest import digest
from radpl._utils.limits import ARCHIVE_ERRORS
from radpl.datasets.images.previews import thumbnail
from radpl.errors import RadplError
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.review import first_mistakes
from radpl.evaluation.split_model import fitted_part, whole_model
from radpl.evaluation.trial import Trial, fit_trial
from radpl.images.subsets import subset
from radpl.model import Model
from radpl.report.heat import drawn_heat_maps


def mistake_maps(run: MethodRun, features: FeatureSet, fit_keys: list[str], store: FitStore) -> np.ndarray | str | None:
    """Return the maps of the first mistakes as thumbnails, or the reason why there are none.

    It is None if there is no image to show. The maps are stored beside the fits, and so are made only once.
    """
    predictions = run.predictions()
    if run.previews.thumbnails is None or predictions.empty:
        return None
    if not (splits := first_mistakes(predictions)):
        return None
    path = store.path(digest(fit_keys, list(splits.items()), features.provenance.data_digest), "maps.npz")
    with suppress(*ARCHIVE_ERRORS, ValueError, KeyError), np.load(path) as stored:
        return stored["maps"]
    side, pictures = run.previews.thumbnails.shape[1], dict[int, np.ndarray]()
    try:
        _check_before_fitting(run.arm.trials[0], features)
        for trial, key in zip(run.arm.trials, fit_keys, strict=True):
            if rows := [row for row, split in splits.items() if split == trial.split]:
                model = _split_model(trial, features, store, key)
                model.check_heat_maps()
                drawn = drawn_heat_maps(model, subset(features.raw.samples, np.array(rows)), side)
                pictures |= {row: thumbnail(picture, side) for row, picture in zip(rows, drawn, strict=True)}
    except RadplError as error:
        return str(error)
    maps = np.stack([pictures[row] for row in splits])
    np.savez(stream := BytesIO(), maps=maps)
    write_bytes(path, stream.getvalue())
    return maps


def _check_before_fitting(trial: Trial, features: FeatureSet) -> None:
    """Raise ``RadplError`` if it is clear without a split's model that there can be no maps."""
    if trial.corruption and trial.corruption.damage:
        raise RadplError("an experiment that damages its images gives no heat maps")
    if not (trial.is_storable and features.provenance.is_storable):
        raise RadplError("a method or a stage that is named by import path gives no heat maps")
    if features.stages:
        Model.assembled([*features.stages, trial.classifier()]).check_heat_maps()


def _split_model(trial: Trial, features: FeatureSet, store: FitStore, key: str) -> Model:
    """Return a split's model behind the experiment's stages. It is fitted again if it was not kept."""
    result = store.get(key, with_model=True) or fit_trial(trial, features.samples, keep_model=True)
    return whole_model(features, fitted_part(features, result))
