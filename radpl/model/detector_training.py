"""Training a detector of defects from labelled samples."""

import time

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from radpl._utils.detector_labels import NORMAL
from radpl.errors import RadplError
from radpl.estimators.anomaly import AnomalyDetector
from radpl.features.chains import Step, describe, make_stage
from radpl.features.samples import Samples
from radpl.images.given import holds_images
from radpl.model.pipeline import Model
from radpl.model.stage_fitting import fit_image_stages
from radpl.model.trained import Training


def train_detector(detector: AnomalyDetector, steps: list[Step], samples: Samples, *, is_tuned: bool) -> Training:
    """Fit a copy of the detector on the good images and any defective ones. Guessed labels are left out."""
    check_detector_recipe(steps, is_tuned=is_tuned)
    if not holds_images(samples.values):
        raise RadplError("radpl-anomaly finds defects in images, and these samples are rows of numbers")
    is_known = np.ones(len(samples.labels), bool) if samples.is_guess is None else ~samples.is_guess
    is_good = samples.labels == NORMAL
    good, defective = np.flatnonzero(is_known & is_good), np.flatnonzero(is_known & ~is_good)
    if not len(good):
        raise RadplError("there are no good images to learn from; put those into a folder `good`")
    features = fit_image_stages(steps, samples)
    groups = None if samples.groups is None else samples.groups[good]
    start = time.perf_counter()
    detector = clone(detector).fit(features.inputs[good], features.inputs[defective], groups)
    return Training(
        model=Model.of(make_pipeline(*features.stages, detector)).with_training_set(samples.origin),
        samples=samples,
        tuned={},
        seconds=time.perf_counter() - start,
        to_inputs=features.to_inputs,
        inputs=features.inputs,
        fold_inputs_for=features.fold_inputs_for,
        picture_shape=None,
    )


def check_detector_recipe(steps: list[Step], *, is_tuned: bool) -> None:
    """Raise ``RadplError`` unless a detector can be trained behind these steps, and with or without tuning."""
    if is_tuned:
        raise RadplError("radpl-anomaly cannot be tuned, since good images alone cannot tell one setting from another")
    if on_rows := [stage for stage in map(make_stage, steps) if not stage.gives_images]:
        raise RadplError(f"radpl-anomaly takes images and extracts its own features; leave out {describe(on_rows)}")
