"""Building an ONNX graph one node at a time."""

from typing import Any

import numpy as np

#: The name of a value in the graph, or a constant. A floating-point constant is stored as float32.
Operand = str | np.ndarray | np.generic
#: The type and the shape of an input or an output. An axis of variable length has a name, and an unknown shape is None.
Port = tuple[type, list[int | str] | None]


class Graph:
    def __init__(self, name: str, inputs: dict[str, Port], opset: int) -> None:
        self._name, self._inputs, self._opset = name, inputs, opset
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def add(self, kind: str, *inputs: Operand, name: str = "", **attributes: Any) -> str:
        """Add an operator that has one output, and return that output's name."""
        name = name or f"step{len(self._nodes)}"
        self._append(kind, inputs, [name], attributes)
        return name

    def add_several(self, kind: str, count: int, *inputs: Operand, **attributes: Any) -> list[str]:
        """Add an operator that has ``count`` outputs, and return their names."""
        names = [f"step{len(self._nodes)}.{index}" for index in range(count)]
        self._append(kind, inputs, names, attributes)
        return names

    def constant(self, array: np.ndarray) -> str:
        """Add a constant that keeps the array's type, and return its name."""
        from onnx import numpy_helper

        self._constants.append(numpy_helper.from_array(array, f"constant{len(self._constants)}"))
        return self._constants[-1].name

    def include(self, model: Any, given: str) -> dict[str, str]:
        """Add the nodes of an ONNX model whose one input is ``given``, and return its outputs' names in this graph."""
        from onnx import compose, version_converter

        prefix = f"included{len(self._nodes)}/"
        graph = compose.add_prefix(version_converter.convert_version(model, self._opset), prefix).graph
        constants = {constant.name for constant in graph.initializer}
        self.add("Identity", given, name=next(each.name for each in graph.input if each.name not in constants))
        self._nodes += graph.node
        self._constants += graph.initializer
        return {output.name.removeprefix(prefix): output.name for output in graph.output}

    def model(self, outputs: dict[str, Port]) -> Any:
        from onnx import helper

        graph = helper.make_graph(self._nodes, self._name, _ports(self._inputs), _ports(outputs), self._constants)
        opsets = [helper.make_opsetid("", self._opset)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=helper.find_min_ir_version_for(opsets))

    def serialised(self, outputs: tuple[str, ...]) -> bytes:
        """Return the graph as the bytes of an ONNX file, with these outputs declared as float32."""
        return self.model(dict.fromkeys(outputs, (np.float32, None))).SerializeToString()

    def _append(self, kind: str, inputs: tuple[Operand, ...], outputs: list[str], attributes: dict[str, Any]) -> None:
        from onnx import helper

        # Older ONNX Runtimes name a fused node after one of its sources, and refuse two nodes with the same name.
        node = helper.make_node(kind, list(map(self._name_of, inputs)), outputs, name=outputs[0], **attributes)
        self._nodes.append(node)

    def _name_of(self, value: Operand) -> str:
        if isinstance(value, str):
            return value
        return self.constant(np.asarray(value, np.float32 if value.dtype.kind == "f" else None))


def element_type(dtype: type) -> int:
    from onnx import helper

    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def _ports(ports: dict[str, Port]) -> list[Any]:
    from onnx import helper

    return [helper.make_tensor_value_info(name, element_type(dtype), shape) for name, (dtype, shape) in ports.items()]
