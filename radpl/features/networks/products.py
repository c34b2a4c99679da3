"""The linear layers of an ONNX graph, in float32 and in int8.

Each takes tokens in rows, and weights of shape (inputs, outputs).
"""

from dataclasses import dataclass

import numpy as np

from radpl.features.networks.graph import Graph, Operand

#: The zero point for quantising GELU's output, and the least value that the largest byte may stand for. With these, the
#: bytes below the zero point reach GELU's minimum, −0.17.
GELU_ZERO, GELU_PEAK = np.uint8(16), np.float32(2.55)
#: Without VNNI instructions, x86 adds two neighbouring products of a byte and a weight in 16 bits, which can saturate.
#: It cannot if the two weights add up to at most 128, which this limit ensures even after rounding.
PAIR_LIMIT = 127


@dataclass(frozen=True)
class FloatProducts:
    graph: Graph

    def linear(self, tokens: str, weights: np.ndarray, bias: np.ndarray) -> str:
        return self.graph.add("Add", self.product(tokens, weights), bias)

    def linear_after_gelu(self, tokens: str, weights: np.ndarray, bias: np.ndarray) -> str:
        return self.linear(tokens, weights, bias)

    def product(self, tokens: str, weights: np.ndarray) -> str:
        return self.graph.add("MatMul", tokens, weights)


class Int8Products(FloatProducts):
    """Linear layers in int8. The weights have a scale for each output, and the tokens have one for each image.

    The integer sums are exact on every processor.
    """

    def linear_after_gelu(self, tokens: str, weights: np.ndarray, bias: np.ndarray) -> str:
        """Add a linear layer that quantises each token with its own scale.

        After GELU a few tokens are hundreds of times larger than the rest, which a shared scale would round to 0.
        """
        add = self.graph.add
        peaks = add("Max", add("ReduceMax", tokens, np.array([-1])), GELU_PEAK)
        token_scales = add("Div", peaks, np.float32(255 - GELU_ZERO))
        zeros = add("Expand", GELU_ZERO, add("Shape", tokens, end=1))
        token_bytes = add("QuantizeLinear", tokens, add("Reshape", token_scales, np.array([-1])), zeros, axis=0)
        sums, scales = self._sums(token_bytes, GELU_ZERO, weights)
        return add("Add", add("Mul", add("Mul", sums, scales), token_scales), bias)

    def product(self, tokens: str, weights: np.ndarray) -> str:
        token_bytes, token_scale, zero = self.graph.add_several("DynamicQuantizeLinear", 3, tokens)
        sums, scales = self._sums(token_bytes, zero, weights)
        return self.graph.add("Mul", sums, self.graph.add("Mul", token_scale, scales))

    def _sums(self, token_bytes: str, zero: Operand, weights: np.ndarray) -> tuple[str, np.ndarray]:
        """Add the integer matrix product, and return its name together with the scales of the weights."""
        from onnx import TensorProto

        integers, scales = quantised(weights)
        sums = self.graph.add("MatMulInteger", token_bytes, integers, zero, np.int8(0))
        return self.graph.add("Cast", sums, to=TensorProto.FLOAT), scales


def quantised(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights as int8, and the scale of each column."""
    pairs = np.add.reduceat(weights, np.arange(0, len(weights), 2))
    largest = np.maximum(np.abs(weights).max(axis=0), np.abs(pairs).max(axis=0))
    scales = np.where(largest > 0, largest / PAIR_LIMIT, 1)
    return np.rint(weights / scales).astype(np.int8), scales
