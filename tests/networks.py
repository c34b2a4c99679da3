"""Small seeded networks for the tests."""

import json

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from safetensors.numpy import save_file

MATRIX = np.random.RandomState(0).randn(192, 5).astype(np.float32)
WIDTH, DEPTH, HEADS, STORED_SIDE = 32, 4, 2, 5


def write_network(path, shape=("batch", 3, 8, 8), matrix=MATRIX, dtype=TensorProto.FLOAT, **saving):
    """Its outputs are its input as `maps` and as `tokens`, then `vector`: the flattened input times ``matrix``."""
    nodes = [
        helper.make_node("Cast", ["input"], ["maps"], to=TensorProto.FLOAT),
        helper.make_node("Flatten", ["maps"], ["flat"]),
        helper.make_node("MatMul", ["flat", "matrix"], ["vector"]),
        helper.make_node("Constant", [], ["layout"], value_ints=[0, -1, 8]),
        helper.make_node("Reshape", ["maps", "layout"], ["tokens"]),
    ]
    outputs = [
        helper.make_tensor_value_info(name, TensorProto.FLOAT, [None] * axes)
        for name, axes in (("maps", len(shape)), ("tokens", 3), ("vector", 2))
    ]
    inputs = [helper.make_tensor_value_info("input", dtype, shape)]
    return _save(
        helper.make_graph(nodes, "own", inputs, outputs, [numpy_helper.from_array(matrix, "matrix")]), path, saving
    )


def write_graph(path, nodes):
    """From `input`, of any size, to `out`."""
    inputs = [helper.make_tensor_value_info("input", TensorProto.FLOAT, [1, 3, "height", "width"])]
    outputs = [helper.make_tensor_value_info("out", TensorProto.FLOAT, None)]
    return _save(helper.make_graph(nodes, "own", inputs, outputs), path, {})


def _save(graph, path, saving):
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8), path, **saving)
    return path


def dinov2_weights(seed=0):
    """Under the names that `transformers` gives them. No gain is 1 and no bias 0, so that each shows if it is lost."""
    rng, weights = np.random.RandomState(seed), {}

    def linear(name, *shape):
        weights[f"{name}.weight"] = rng.randn(*shape) / np.sqrt(np.prod(shape[1:]))
        weights[f"{name}.bias"] = 0.2 * rng.randn(shape[0])

    def norm(name):
        weights[f"{name}.weight"], weights[f"{name}.bias"] = 0.5 + rng.rand(WIDTH), 0.2 * rng.randn(WIDTH)

    weights["embeddings.cls_token"] = rng.randn(1, 1, WIDTH)
    weights["embeddings.position_embeddings"] = 0.5 * rng.randn(1, 1 + STORED_SIDE**2, WIDTH)
    linear("embeddings.patch_embeddings.projection", WIDTH, 3, 14, 14)
    for block in (f"encoder.layer.{index}" for index in range(DEPTH)):
        for name in ("attention.query", "attention.key", "attention.value", "output.dense"):
            linear(f"{block}.attention.{name}", WIDTH, WIDTH)
        linear(f"{block}.mlp.fc1", 4 * WIDTH, WIDTH)
        linear(f"{block}.mlp.fc2", WIDTH, 4 * WIDTH)
        for number in (1, 2):
            norm(f"{block}.norm{number}")
            weights[f"{block}.layer_scale{number}.lambda1"] = 0.2 + rng.rand(WIDTH)
    norm("layernorm")
    return {name: values.astype(np.float32) for name, values in weights.items()}


def write_dinov2(folder, weights=None, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    save_file(weights or dinov2_weights(), folder / "model.safetensors")
    config = {"model_type": "dinov2", "hidden_size": WIDTH, "num_hidden_layers": DEPTH, "num_attention_heads": HEADS}
    (folder / "config.json").write_text(json.dumps(config | changes))
    return folder
