"""The exported file: its input, its outputs and its metadata. docs/serving.md describes them."""

import json
from math import prod
from typing import Any

import numpy as np
import onnx

from radpl._utils.limits import MAX_GRAPH_BYTES
from radpl.errors import RadplError
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.radpl import RADPL
from radpl.export.check import INNER_OUTPUTS, check_export
from radpl.export.pixels import coherence
from radpl.export.scores import scores
from radpl.export.stages import check_stages, features, takes_images
from radpl.export.tensors import Tensor
from radpl.features.networks.dinov2_graph import OPSET
from radpl.features.networks.graph import Graph, Port
from radpl.features.networks.pretrained import SIDE
from radpl.images.intake import BLANK_COHERENCE
from radpl.images.scale import INTEGERS, STORED_FLOATS, Scale
from radpl.model import Model

#: The version of the file's inputs, outputs and metadata.
FORMAT_VERSION = 1


def exported(model: Model) -> bytes:
    """Return the model as the bytes of an ONNX file, after checking that the file predicts as the model does."""
    _check_exportable(model)
    graph, outputs = _graph_of_images(model) if takes_images(model) else _graph_of_rows(model)
    whole = graph.model(outputs)
    if sum(len(constant.raw_data) for constant in whole.graph.initializer) > MAX_GRAPH_BYTES:
        raise RadplError("it is larger than an ONNX file can be (2 GB)")
    check_export(graph.model(outputs | dict.fromkeys(INNER_OUTPUTS, (np.float64, None))).SerializeToString(), model)
    whole.producer_name = "radpl"
    onnx.helper.set_model_props(whole, {key: json.dumps(value) for key, value in _metadata(model).items()})
    return whole.SerializeToString()


def _check_exportable(model: Model) -> None:
    model.head.check_use("export")
    if not isinstance(model.classifier, RADPL | KernelRADPL):
        raise RadplError(
            f"{type(model.classifier).__name__} cannot be exported; the methods radpl-auto (--auto), radpl-kernel and "
            "radpl can"
        )
    if getattr(model.classifier, "occlusion", False):
        raise RadplError("occlusion=True cannot be exported, since it repairs each image by an iterative search")
    check_stages(model.stages)
    if model.intake and takes_images(model):
        _check_eight_bits(model.intake.scale)
    model.check_scores()


def _check_eight_bits(scale: Scale) -> None:
    """Refuse a model whose images the graph's input cannot hold. A caller's integers up to 255 are 8-bit values."""
    if STORED_FLOATS in scale.whites:
        kind = "images of floats"
    elif scale.whites.get(INTEGERS, 255) != 255:
        kind = "images of more than 8 bits"
    else:
        return
    raise RadplError(
        f"a model that was fitted on {kind} cannot be exported, since the exported file takes 8-bit pixels; serve the "
        "model itself, or convert the images to 8 bits and fit again"
    )


def _graph_of_images(model: Model) -> tuple[Graph, dict[str, Port]]:
    graph = Graph("radpl", {"image": (np.uint8, ["height", "width", 3])}, OPSET)
    image = Tensor(graph, "image").transpose(2, 0, 1).cast(np.float64)
    probabilities, familiarity = _scores(image, model)
    if model.intake and model.intake.are_pictures:
        familiarity = (coherence(image) < BLANK_COHERENCE).choose(0, familiarity)
    probabilities.reshape(-1).cast(np.float32).named("probabilities")
    familiarity.reshape().cast(np.float32).named("familiarity")
    return graph, {"probabilities": (np.float32, [len(model.classes_)]), "familiarity": (np.float32, [])}


def _graph_of_rows(model: Model) -> tuple[Graph, dict[str, Port]]:
    graph = Graph("radpl", {"rows": (np.float32, ["samples", prod(model.input_shape)])}, OPSET)
    probabilities, familiarity = _scores(Tensor(graph, "rows").cast(np.float64), model)
    probabilities.cast(np.float32).named("probabilities")
    familiarity.reshape(-1).cast(np.float32).named("familiarity")
    return graph, {
        "probabilities": (np.float32, ["samples", len(model.classes_)]),
        "familiarity": (np.float32, ["samples"]),
    }


def _scores(inputs: Tensor, model: Model) -> tuple[Tensor, Tensor]:
    rows = features(inputs, model)
    residuals, probabilities, familiarity = scores(rows, model.classifier)
    for name, tensor in zip(INNER_OUTPUTS, (rows, residuals), strict=True):
        tensor.named(name)
    return probabilities, familiarity


def _metadata(model: Model) -> dict[str, Any]:
    metadata = {"format": FORMAT_VERSION, "classes": model.classes_.tolist()}
    if takes_images(model):
        side = model[0]._side_needed if model.stages else SIDE
        return metadata | {"draft_size": [side, side] if side else None}
    return metadata | {"columns": model.columns}
