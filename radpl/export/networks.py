"""A pretrained network inside the exported graph, with the library's preprocessing and pooling around it."""

from pathlib import Path
from typing import Any

import numpy as np

from radpl.errors import RadplError
from radpl.export.pixels import network_resize, resize, to_grey
from radpl.export.tensors import Tensor, joined
from radpl.features import Embedding
from radpl.features.networks import dinov2, efficientnet
from radpl.features.networks.dinov2 import Dinov2
from radpl.features.networks.pretrained import SIDE, Pretrained
from radpl.features.networks.runtime import Network

STANDARD_DOMAINS = ("", "ai.onnx")


def network_sets(image: Tensor, network: Pretrained, search_paths: list[Path]) -> dict[str, Tensor]:
    """Return the three sets of features that the network gives for an image, by name."""
    _check_exportable(network)
    if isinstance(network, Dinov2):
        return _dinov2_sets(image, network, search_paths, (SIDE, SIDE))
    opened = efficientnet.EFFICIENTNET.opened(efficientnet.SET_OUTPUTS)
    outputs = _run(opened, network_resize(image, (SIDE, SIDE)), efficientnet.MEAN, efficientnet.SCALE)
    cells = efficientnet.GRID_CELLS.reshape(4, -1, 2).sum(axis=2)
    return {
        "embed": outputs["embedding"],
        "textures": joined([_texture(outputs[name]) for name in efficientnet.TEXTURE_LAYERS]),
        "parts": (cells @ outputs[efficientnet.PARTS_LAYER] @ cells.T).reshape(1, -1),
    }


def embedding(image: Tensor, stage: Embedding) -> Tensor:
    """Return the row that the stage ``embed`` gives for an image."""
    if not stage.colour:
        image = to_grey(image)
    if stage.pretrained_:
        _check_exportable(stage.pretrained_)
    if isinstance(stage.pretrained_, Dinov2):
        return _dinov2_sets(image, stage.pretrained_, stage._search_paths, stage.size_)[stage.output_]
    pooled, network = stage._pooled_output(), stage._opened_network()
    values = _run(network, network_resize(image, pooled.size), pooled.mean, pooled.scale)[pooled.name]
    (example,) = network.run(np.zeros(pooled.size, np.uint8), [pooled.name], pooled.mean, pooled.scale)
    first_entry = values.reshape(-1).columns(0, example.size)
    shape, map_axes = pooled.layout(network, example.shape)
    if map_axes:
        return first_entry.reshape(*shape).mean(*map_axes).reshape(1, -1)
    if len(shape) != 2:
        return first_entry.reshape(1, -1)
    if pooled.takes_class_token:
        return first_entry.columns(0, shape[1]).reshape(1, -1)
    return first_entry.reshape(*shape).mean(0)


def _check_exportable(network: Pretrained) -> None:
    if not isinstance(network, Dinov2 | efficientnet.EfficientNet):
        raise RadplError(
            f"the network {network.name} cannot be exported; one of dinov2-small, dinov2-base and efficientnet-lite0 "
            "can. Use `radpl serve` for this model"
        )


def _dinov2_sets(image: Tensor, network: Dinov2, search_paths: list[Path], size: tuple[int, int]) -> dict[str, Tensor]:
    opened = network.opened(network.checkpoint.find(network.name, search_paths), size)
    return _run(opened, resize(image, size), dinov2.MEAN, dinov2.SCALE)


def _texture(layer: Tensor) -> Tensor:
    means, squares = layer.mean(2, 3).reshape(1, -1), (layer * layer).mean(2, 3).reshape(1, -1)
    return joined([means, (squares - means * means).maximum(0).sqrt()]) / squares.mean().sqrt()


def _run(network: Network, image: Tensor, mean: Any, scale: Any) -> dict[str, Tensor]:
    model = network.onnx_model()
    if special := [node for node in model.graph.node if node.domain not in STANDARD_DOMAINS]:
        raise RadplError(f"{network.name} cannot be exported: its operator {special[0].op_type} is no standard one")
    try:
        names = image.graph.include(model, _batch_of(network, image, mean, scale).name)
    except RuntimeError as error:  # from ONNX's converter between sets of operators
        raise RadplError(f"{network.name} cannot be exported: {str(error).splitlines()[0]}") from error
    return {output: Tensor(image.graph, name).cast(np.float64) for output, name in names.items()}


def _batch_of(network: Network, image: Tensor, mean: Any, scale: Any) -> Tensor:
    """Return the image as the network's input batch. It is normalised in float32, exactly as ``Network`` does it."""
    planes = image.apply("Expand", [3, 1, 1])
    if network.is_grey:
        planes, mean, scale = to_grey(planes), np.mean(mean), np.mean(scale)
    batch = planes.apply("Expand", [network.batch_size, 1, 1, 1]).cast(np.float32)
    if network.input_type is not np.uint8:
        mean, scale = (image.stored(np.reshape(levels, (-1, 1, 1)).astype(np.float32)) for levels in (mean, scale))
        batch = (batch - mean) / scale
    if network.is_channels_last:
        batch = batch.transpose(0, 2, 3, 1)
    return batch.cast(network.input_type)
