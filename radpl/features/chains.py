"""Chains of feature stages, as params.yaml and --features spell them."""

from typing import TYPE_CHECKING, Any

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline, make_pipeline

from radpl._utils.checks import arguments, check_known
from radpl._utils.import_paths import imported
from radpl.errors import RadplError, unknown_name
from radpl.features import STAGES, Crop, Pixels, Stage
from radpl.features.imported import Imported, imported_stage
from radpl.features.stage import ImageStage

if TYPE_CHECKING:  # a served model imports this module, and need not have the readers' packages
    from radpl.datasets import Dataset

#: A stage's name or a transformer's import path, alone or mapped to its settings.
Step = str | dict[str, dict[str, Any] | None]
NAMES = {cls: name for name, cls in STAGES.items()}
ALIASES = {
    "random": "random_faces",
    "randomfaces": "random_faces",
    "convolutional": "conv",
    "embedding": "embed",
    "whitening": "whiten",
    "spatial_pyramid": "pyramid",
}


def stage_class(name: str) -> type[BaseEstimator]:
    if "." in name:
        found = imported("feature stage", name)
        if not (isinstance(found, type) and issubclass(found, BaseEstimator) and hasattr(found, "transform")):
            raise RadplError(f"'{name}' is not a scikit-learn transformer")
        return found
    plain = name.lower().replace("-", "_")
    if (cls := STAGES.get(ALIASES.get(plain, plain))) is None:
        raise RadplError(unknown_name("feature stage", name, STAGES))
    return cls


def step_parts(step: Step) -> tuple[str, dict[str, Any]]:
    """Return a step's name and its settings."""
    if isinstance(step, str):
        return step, {}
    if len(step) != 1:
        raise RadplError(f"a step is one stage with its settings, such as `pixels: {{size: 32}}`, not {step}")
    ((name, settings),) = step.items()
    return name, settings or {}


def make_stage(step: Step, *, on_images: bool = False) -> Stage:
    name, settings = step_parts(step)
    cls = stage_class(name)
    check_known(f"setting of {name}", settings, arguments(cls))
    try:
        stage = cls(**settings)
    except TypeError as error:
        raise RadplError(f"cannot build {name}: {error}") from error
    if cls not in NAMES:
        return imported_stage(name, stage, on_images=on_images)
    stage.check_settings()
    return stage


def describe(stages: list[Stage]) -> str:
    """Return a chain as text, with every setting that affects the features, including defaults."""

    def one(stage: Stage) -> str:
        name = stage.path if isinstance(stage, Imported) else NAMES[type(stage)]
        listed = ", ".join(f"{key}={value}" for key, value in stage._shown_settings().items())
        return f"{name}({listed})" if listed else name

    return " → ".join(map(one, stages)) or "as stored"


def make_chain(steps: list[Step], *, from_images: bool, to_rows: bool, colour: bool) -> list[Stage]:
    """Build the unfitted stages of the steps.

    Images are flattened before a stage that takes rows, and also at the end if ``to_rows`` is true. Flattening keeps
    the colour if the previous stage did. If there is no previous stage, ``colour`` decides.
    """
    stages: list[Stage] = []
    are_images = from_images
    for step in steps:
        stage = make_stage(step, on_images=are_images)
        if are_images and not isinstance(stage, ImageStage):
            stages.append(Pixels(size=None, colour=colour))
        stages.append(stage)
        are_images = are_images and stage.gives_images
        if not isinstance(stage, Crop):  # which leaves the channels as they are
            colour = getattr(stage, "colour", False)
    if are_images and to_rows:
        stages.append(Pixels(size=None, colour=colour))
    return stages


def piped(*stages: TransformerMixin) -> Pipeline:
    """Return a pipeline of these stages, without copying them. There may be none."""
    return make_pipeline(*stages, "passthrough")


def picture_shape(stages: list[Stage]) -> tuple[int, ...] | None:
    """Return the shape of the image if each output row is the pixels of one, or else None."""
    return stages[-1].output_shape if stages and isinstance(stages[-1], Pixels) else None


def default_steps(dataset: "Dataset") -> list[Step]:
    """Return the steps for a set that names none.

    Images become 32×32 pixels, or keep their size if they came as a matrix. Rows of features are left as they are.
    """
    if dataset.image_shape is None:
        return []
    settings: dict[str, Any] = {"size": 32 if dataset.matrix is None else None}
    return [{"pixels": settings | ({"colour": True} if dataset.is_colour else {})}]
