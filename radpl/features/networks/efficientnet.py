"""EfficientNet-Lite0 as an ONNX graph, converted once and kept in the user's cache folder."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.atomic import write_bytes
from radpl._utils.digest import digest, files_digest
from radpl.features.networks.runtime import Pretrained
from radpl.features.networks.weights import SHA256, WHEEL, checked_weights, parse_weights

#: The number of blocks in each group, and the stride of its first.
GROUPS = ((1, 1), (2, 2), (2, 2), (3, 2), (3, 1), (4, 2), (1, 1))
NORM_EPSILON = 1e-3
#: The pooled head's 1280 values, ImageNet's 1000 class scores, and the maps that each group ends with.
OUTPUTS = ("embedding", "logits", *(f"group{number}" for number in range(1, len(GROUPS) + 1)))


def efficientnet_graph(outputs: Sequence[str]) -> bytes:
    """The graph from the cache, or converted anew if the cache lacks it or holds a damaged copy."""
    weights = checked_weights()
    stem = f"efficientnet-lite0-{digest(SHA256, outputs, files_digest(Path(__file__)))[:8]}"
    with suppress(OSError, RuntimeError):
        for path in _cache_folder().glob(f"{stem}-*.onnx"):
            if path.name == _file_name(stem, graph := path.read_bytes()):
                return graph
    graph = convert(parse_weights(weights), outputs)
    with suppress(OSError, RuntimeError):  # a read-only or missing home only costs the conversion each time
        write_bytes(_cache_folder() / _file_name(stem, graph), graph)
    return graph


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "radpl"


def _file_name(stem: str, graph: bytes) -> str:
    return f"{stem}-{hashlib.sha256(graph).hexdigest()[:16]}.onnx"


def convert(weights: dict[str, np.ndarray], outputs: Sequence[str]) -> bytes:
    """The graph from ``images`` to some of ``OUTPUTS``, with each batch norm folded into its convolution."""
    from onnx import TensorProto, helper, numpy_helper

    nodes: list[Any] = []
    constants: list[Any] = []

    def add(kind: str, *inputs: str | np.ndarray, name: str = "", **attributes: Any) -> str:
        names = []
        for value in inputs:
            if isinstance(value, np.ndarray):
                constants.append(numpy_helper.from_array(value.astype(np.float32), f"constant{len(constants)}"))
                value = constants[-1].name
            names.append(value)
        nodes.append(helper.make_node(kind, names, [name or f"step{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    def convolve(maps: str, conv: str, norm: str, stride: int = 1) -> str:
        kernel = weights[f"{conv}.weight"]
        gain = weights[f"{norm}.weight"] / np.sqrt(weights[f"{norm}.running_var"] + NORM_EPSILON)
        bias = weights[f"{norm}.bias"] - gain * weights[f"{norm}.running_mean"]
        return add(
            "Conv",
            maps,
            kernel * gain[:, None, None, None],
            bias,
            strides=[stride, stride],
            group=len(kernel) if "depthwise" in conv else 1,
            auto_pad="SAME_UPPER",  # TensorFlow's "same": the odd pixel goes last
        )

    def relu6(maps: str) -> str:
        return add("Clip", maps, np.array(0), np.array(6))

    def block(maps: str, prefix: str, stride: int) -> str:
        if f"{prefix}._expand_conv.weight" in weights:
            maps = relu6(convolve(maps, f"{prefix}._expand_conv", f"{prefix}._bn0"))
        maps = relu6(convolve(maps, f"{prefix}._depthwise_conv", f"{prefix}._bn1", stride))
        return convolve(maps, f"{prefix}._project_conv", f"{prefix}._bn2")

    maps = relu6(convolve("images", "_conv_stem", "_bn0", stride=2))
    prefixes = (f"_blocks.{index}" for index in range(sum(repeats for repeats, _ in GROUPS)))
    for group, (repeats, stride) in enumerate(GROUPS, 1):
        maps = block(maps, next(prefixes), stride)
        for _ in range(repeats - 1):
            maps = add("Add", maps, block(maps, next(prefixes), 1))
        add("Identity", maps, name=f"group{group}")
    add("Flatten", add("GlobalAveragePool", relu6(convolve(maps, "_conv_head", "_bn1"))), name="embedding")
    if "logits" in outputs:
        add("Gemm", "embedding", weights["_fc.weight"], weights["_fc.bias"], transB=1, name="logits")

    graph = helper.make_graph(
        nodes,
        "efficientnet-lite0",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, ["batch", 3, "height", "width"])],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        constants,
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8).SerializeToString()


EFFICIENTNET = Pretrained(
    "EfficientNet-Lite0",
    trained_on="ImageNet",
    side=224,
    mean=127.0,
    scale=128.0,
    outputs=OUTPUTS,
    graph=efficientnet_graph,
    requirements=("onnx", "onnxruntime", WHEEL),
)
