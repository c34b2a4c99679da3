"""Values in an ONNX graph, with NumPy's operators and methods. They are float64 unless they have been cast."""

from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np
from onnx import helper

from radpl.features.networks.graph import Graph, element_type


@dataclass(frozen=True)
class Tensor:
    graph: Graph
    name: str

    # This makes a NumPy array on the left of an operator defer to this class.
    __array_ufunc__ = None

    def apply(self, kind: str, *others: Any, **attributes: Any) -> "Tensor":
        """Apply the ONNX operator ``kind`` to this tensor and ``others``: tensors, numbers, arrays or lists of ints."""
        names = [self.constant(other).name for other in others]
        return Tensor(self.graph, self.graph.add(kind, self.name, *names, **attributes))

    def constant(self, value: Any) -> "Tensor":
        """Return a value as a tensor of this graph: int64 for a list, and float64 for a number or an array."""
        if isinstance(value, Tensor):
            return value
        if isinstance(value, list):
            return self.stored(np.array(value, np.int64))
        if getattr(value, "dtype", None) == np.float32:  # widened on loading, which halves the file
            return self.stored(np.asarray(value)).cast(np.float64)
        return self.stored(np.asarray(value, np.float64))

    def stored(self, array: np.ndarray) -> "Tensor":
        """Return a constant that keeps the array's type."""
        return Tensor(self.graph, self.graph.constant(array))

    def _reflected(self, kind: str, other: Any) -> "Tensor":
        return self.constant(other).apply(kind, self)

    __add__ = __radd__ = partialmethod(apply, "Add")
    __mul__ = __rmul__ = partialmethod(apply, "Mul")
    __sub__, __rsub__ = partialmethod(apply, "Sub"), partialmethod(_reflected, "Sub")
    __truediv__, __rtruediv__ = partialmethod(apply, "Div"), partialmethod(_reflected, "Div")
    __matmul__, __rmatmul__ = partialmethod(apply, "MatMul"), partialmethod(_reflected, "MatMul")
    __pow__ = partialmethod(apply, "Pow")
    __gt__, __lt__ = partialmethod(apply, "Greater"), partialmethod(apply, "Less")
    __neg__, __abs__ = partialmethod(apply, "Neg"), partialmethod(apply, "Abs")
    exp, log, sqrt = partialmethod(apply, "Exp"), partialmethod(apply, "Log"), partialmethod(apply, "Sqrt")
    floor, round = partialmethod(apply, "Floor"), partialmethod(apply, "Round")
    maximum, minimum = partialmethod(apply, "Max"), partialmethod(apply, "Min")
    #: ``condition.choose(a, b)`` is ``numpy.where(condition, a, b)``.
    choose = partialmethod(apply, "Where")

    def _reduced(self, kind: str, *axes: int) -> "Tensor":
        """Reduce over ``axes``, or over the last axis by default. The reduced axes are kept, with a length of 1."""
        return self.apply(kind, list(axes or [-1]))

    sum, mean = partialmethod(_reduced, "ReduceSum"), partialmethod(_reduced, "ReduceMean")
    max, min = partialmethod(_reduced, "ReduceMax"), partialmethod(_reduced, "ReduceMin")

    def cast(self, dtype: type) -> "Tensor":
        return self.apply("Cast", to=element_type(dtype))

    def clip(self, low: float, high: float) -> "Tensor":
        return self.maximum(low).minimum(high)

    def reshape(self, *shape: int) -> "Tensor":
        return self.apply("Reshape", list(shape))

    def transpose(self, *order: int) -> "Tensor":
        return self.apply("Transpose", perm=order)

    def turned_if(self, condition: "Tensor") -> "Tensor":
        """Swap the last two of the tensor's three axes if the condition holds."""

        def branch(order: list[int]) -> Any:
            output = helper.make_tensor_value_info(f"{self.name}.{order[-1]}", element_type(np.float64), [None] * 3)
            step = helper.make_node("Transpose", [self.name], [output.name], perm=order)
            return helper.make_graph([step], output.name, [], [output])

        return condition.apply("If", then_branch=branch([0, 2, 1]), else_branch=branch([0, 1, 2]))

    def columns(self, start: int, stop: int) -> "Tensor":
        return self.apply("Slice", [start], [stop], [-1])

    def length(self, axis: int) -> "Tensor":
        """Return the length of an axis, as a scalar float."""
        return self.apply("Shape", start=axis, end=axis + 1).reshape().cast(np.float64)

    def positions(self) -> "Tensor":
        """Return the range 0, 1, … up to this scalar, which is excluded."""
        return self.constant(0).apply("Range", self, 1)

    def named(self, name: str) -> None:
        self.graph.add("Identity", self.name, name=name)


def joined(tensors: list[Tensor], axis: int = -1) -> Tensor:
    return tensors[0].apply("Concat", *tensors[1:], axis=axis)


def squared_lengths(rows: Tensor) -> Tensor:
    return (rows * rows).sum()


def unit_rows(rows: Tensor) -> Tensor:
    """Scale each row to unit length. All-zero rows stay zero."""
    lengths = squared_lengths(rows).sqrt()
    return rows / (lengths > 0).choose(lengths, 1)
