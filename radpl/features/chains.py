"""Chains of feature stages, as params.yaml and --features spell them."""

from typing import Any

from sklearn.base import TransformerMixin
from sklearn.pipeline import Pipeline, make_pipeline

from radpl._utils.checks import arguments, check_known
from radpl.datasets import Dataset
from radpl.errors import RadplError, unknown_name
from radpl.features import STAGES, Pixels, Stage
from radpl.features.stage import ImageStage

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
    check_known(f"setting of {name}", settings or {}, arguments(cls))
    stage = cls(**settings or {})
    stage.check_settings()
    return stage


def describe(stages: list[Stage]) -> str:
    """Every setting that matters, defaults included."""

    def one(stage: Stage) -> str:
        name = next(name for name, cls in STAGES.items() if type(stage) is cls)
        listed = ", ".join(f"{key}={value}" for key, value in stage._shown_settings().items())
        return f"{name}({listed})" if listed else name

    return " → ".join(map(one, stages)) or "as stored"


def make_chain(steps: list[Step], *, from_images: bool, to_rows: bool, colour: bool) -> list[Stage]:
    """The stages of the steps, not yet fitted.

    Images are flattened before a stage that takes rows, and at the end if ``to_rows``. They keep their colour
    there if the stage before did, or with no stage before if ``colour`` says so.
    """
    stages: list[Stage] = []
    are_images = from_images
    for stage in map(make_stage, steps):
        if are_images and not isinstance(stage, ImageStage):
            stages.append(Pixels(size=None, colour=colour))
        stages.append(stage)
        are_images = are_images and stage.gives_images
        colour = getattr(stage, "colour", False)
    if are_images and to_rows:
        stages.append(Pixels(size=None, colour=colour))
    return stages


def piped(*stages: TransformerMixin) -> Pipeline:
    """A pipeline of these very objects, of which there may be none."""
    return make_pipeline(*stages, "passthrough")


def picture_shape(stages: list[Stage]) -> tuple[int, ...] | None:
    """The shape of the image that each output row is, if it is one."""
    return stages[-1].output_shape if stages and isinstance(stages[-1], Pixels) else None


def default_steps(dataset: Dataset) -> list[Step]:
    """32×32 pixels for images, unless they came as a matrix; rows of features as they are."""
    if dataset.image_shape is None:
        return []
    settings: dict[str, Any] = {"size": 32 if dataset.matrix is None else None}
    return [{"pixels": settings | ({"colour": True} if dataset.is_colour else {})}]
