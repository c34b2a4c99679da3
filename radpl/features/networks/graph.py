"""Writing an ONNX graph a step at a time."""

from typing import Any

import numpy as np

#: The name of a value in the graph, or a constant.
Operand = str | np.ndarray | np.generic


class Graph:
    """From float32 ``images`` to float32 outputs, in standard operators alone."""

    def __init__(self, name: str, input_shape: list[int | str], opset: int) -> None:
        self._name, self._input_shape, self._opset = name, input_shape, opset
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def add(self, kind: str, *inputs: Operand, name: str = "", **attributes: Any) -> str:
        """An operator with one output; returns that output's name."""
        name = name or f"step{len(self._nodes)}"
        self._append(kind, inputs, [name], attributes)
        return name

    def add_several(self, kind: str, count: int, *inputs: Operand, **attributes: Any) -> list[str]:
        names = [f"step{len(self._nodes)}.{index}" for index in range(count)]
        self._append(kind, inputs, names, attributes)
        return names

    def _append(self, kind: str, inputs: tuple[Operand, ...], outputs: list[str], attributes: dict[str, Any]) -> None:
        from onnx import helper

        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        self._nodes.append(helper.make_node(kind, names, outputs, **attributes))

    def _constant(self, value: np.ndarray | np.generic) -> str:
        from onnx import numpy_helper

        array = np.asarray(value, np.float32 if value.dtype.kind == "f" else None)
        self._constants.append(numpy_helper.from_array(array, f"constant{len(self._constants)}"))
        return self._constants[-1].name

    def serialised(self, outputs: tuple[str, ...]) -> bytes:
        from onnx import TensorProto, helper

        graph = helper.make_graph(
            self._nodes,
            self._name,
            [helper.make_tensor_value_info("images", TensorProto.FLOAT, self._input_shape)],
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
            self._constants,
        )
        opsets = [helper.make_opsetid("", self._opset)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=helper.find_min_ir_version_for(opsets))
        return model.SerializeToString()
