"""A model's feature stages as ONNX operations, from its input to the rows that its classifier takes."""

from math import prod

import numpy as np

from radpl._utils.limits import MAX_GRAPH_BYTES
from radpl.errors import RadplError
from radpl.export.networks import embedding
from radpl.export.pixels import as_row, resize, to_grey
from radpl.export.sets import chosen_sets
from radpl.export.tensors import Tensor
from radpl.features import Embedding, Pixels, RandomFaces, Stage
from radpl.features.chains import NAMES
from radpl.features.projections import Projection
from radpl.features.stage import ImageStage
from radpl.model import Model


def check_stages(stages: list[Stage]) -> None:
    """Raise ``RadplError`` if one of the stages cannot be exported."""
    for index, stage in enumerate(stages):
        if isinstance(stage, Projection):
            continue
        if index > 0 or not isinstance(stage, Pixels | RandomFaces | Embedding):
            raise RadplError(
                f"the stage {NAMES[type(stage)]} ({type(stage).__name__}) cannot be exported; pixels, random_faces or "
                "embed can as the first stage, and pca, whiten and lda anywhere"
            )


def takes_images(model: Model) -> bool:
    """Return whether the exported graph takes an image. Random faces fitted on rows of unknown shape take rows."""
    return model.intake is not None and not (isinstance(model[0], RandomFaces) and model.input_shape[0] == 1)


def features(inputs: Tensor, model: Model) -> Tensor:
    """Return the classifier's rows for the graph's input, which is an image or rows."""
    if not model.stages and model.intake:
        bank = model.classifier._bank
        return chosen_sets(inputs, bank.names, bank.network, bank.search_paths)
    values = inputs
    for stage in model.stages:
        if isinstance(stage, Projection):
            values = (values - stage.mean_) @ stage.components_.T
        elif isinstance(stage, Embedding):
            values = embedding(values, stage)
        elif isinstance(stage, Pixels):
            values = _pixels(values, stage, stage.output_shape)
        else:
            values = _random_faces(_pixels(values, stage, stage.image_shape_) if takes_images(model) else values, stage)
    return values


def _pixels(image: Tensor, stage: ImageStage, shape: tuple[int, ...]) -> Tensor:
    row = as_row(resize(image if stage.colour else to_grey(image), shape))
    white = stage.intake_.scale.training_white
    return row if white in (None, 255) else row * (white / 255)


def _random_faces(pixels: Tensor, stage: RandomFaces) -> Tensor:
    if stage.n_components * prod(stage.image_shape_) * np.dtype(np.float32).itemsize > MAX_GRAPH_BYTES:
        raise RadplError("the matrix of random_faces is larger than an ONNX file can be (2 GB); fit on smaller images")
    return pixels @ stage._random_matrix().T
