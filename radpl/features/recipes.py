"""Chains of feature stages, as params.yaml and --features spell them."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline, make_pipeline

from radpl._utils.checks import arguments
from radpl.datasets import Dataset
from radpl.errors import RadplError, unknown_name
from radpl.features import STAGES, Candidates, Pixels, Stage
from radpl.features.stage import ImageStage, is_flat

#: A stage's name, alone or mapped to its settings.
Step = str | dict[str, dict[str, Any] | None]
ALIASES = {
    "random": "random_faces",
    "randomfaces": "random_faces",
    "convolutional": "conv",
    "embedding": "embed",
    "whitening": "whiten",
    "spatial_pyramid": "pyramid",
}


def stage_class(name: str) -> type[Stage]:
    plain = name.lower().replace("-", "_")
    if (cls := STAGES.get(ALIASES.get(plain, plain))) is None:
        raise RadplError(unknown_name("feature stage", name, STAGES))
    return cls


def make_stage(step: Step) -> Stage:
    if not isinstance(step, str) and len(step) != 1:
        raise RadplError(f"a step is one stage with its settings, such as `pixels: {{size: 32}}`, not {step}")
    name, settings = (step, None) if isinstance(step, str) else next(iter(step.items()))
    cls = stage_class(name)
    for key in (settings or {}).keys() - arguments(cls).keys():
        raise RadplError(unknown_name(f"setting of {name}", key, arguments(cls)))
    stage = cls(**settings or {})
    stage.check_settings()
    return stage


def describe(stages: list[Stage]) -> str:
    """Every setting that matters, defaults included."""

    def one(stage: Stage) -> str:
        name = next(name for name, cls in STAGES.items() if type(stage) is cls)
        settings = {key: value for key, value in stage.get_params().items() if value is not None and value is not False}
        listed = ", ".join(f"{key}={value}" for key, value in settings.items())
        return f"{name}({listed})" if listed else name

    return " → ".join(map(one, stages)) or "as stored"


def fit_stages(
    steps: list[Step], samples: Any, labels: np.ndarray | None = None, *, to_rows: bool = True, colour: bool = False
) -> tuple[list[Stage], Any]:
    """Fit the steps in turn; returns the stages and what the last one gives.

    Images are flattened before a stage that takes rows, and at the end if ``to_rows``. They keep their colour
    there if the stage before did, or with no stage before if ``colour`` says so.
    """
    stages: list[Stage] = []
    for stage in [*map(make_stage, steps), None] if to_rows else map(make_stage, steps):
        if not isinstance(stage, ImageStage) and not is_flat(samples):
            stages.append(Pixels(size=None, colour=getattr(stages[-1], "colour", False) if stages else colour))
            samples = stages[-1].fit_transform(samples)
        if stage is not None:
            stages.append(stage)
            samples = stage.fit(samples, labels).transform(samples)
    return stages, samples


def apply_stages(stages: list[Stage], samples: Any) -> Any:
    for stage in stages:
        samples = stage.transform(samples)
    return samples


def parts(model: BaseEstimator) -> list[Any]:
    """The steps of a pipeline, or a lone estimator as a list of one."""
    return [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]


def joined(stages: list[Stage], model: BaseEstimator) -> BaseEstimator:
    if candidates_stage(stages) and getattr(model, "features_", None):
        stages = stages[:-1]  # AutoRADPL computes the few that it chose by itself
    return make_pipeline(*stages, *parts(model)) if stages else model


def candidates_stage(stages: list[Stage]) -> Candidates | None:
    """The last stage, if it gives the sets of features that ``AutoRADPL`` chooses among."""
    return stages[-1] if stages and isinstance(stages[-1], Candidates) else None


def picture_shape(stages: list[Stage]) -> tuple[int, ...] | None:
    """The shape of the image that each output row is, if it is one."""
    return stages[-1].output_shape if stages and isinstance(stages[-1], Pixels) else None


def input_shape(model: BaseEstimator) -> tuple[int, ...]:
    """The shape of the images that a model was fitted on, or the width of its rows."""
    first = parts(model)[0]
    return getattr(first, "image_shape_", None) or (first.n_features_in_,)


def default_steps(dataset: Dataset) -> list[Step]:
    """32×32 pixels for images, unless they came as a matrix; rows of features as they are."""
    if dataset.image_shape is None:
        return []
    settings: dict[str, Any] = {"size": 32 if dataset.matrix is None else None}
    return [{"pixels": settings | ({"colour": True} if dataset.is_colour else {})}]
