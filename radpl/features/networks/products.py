"""A graph's linear layers, in float32 and in int8. Each takes tokens in rows, and weights of (inputs, outputs)."""

from dataclasses import dataclass

import numpy as np

from radpl.features.networks.graph import Graph

#: GELU's lowest value is −0.17, so a token's largest value plus this is at least the size of each of its values.
GELU_MARGIN = np.float32(0.34)
#: Without VNNI, x86 adds two neighbouring products of a byte and a weight in 16 bits, and saturates past them.
#: That cannot happen if the two weights add up to at most 128, which this leaves after rounding.
PAIR_LIMIT = 127


@dataclass(frozen=True)
class FloatProducts:
    graph: Graph

    def linear(self, tokens: str, weights: np.ndarray, bias: np.ndarray) -> str:
        return self.graph.add("Add", self._product(tokens, weights), bias)

    def linear_after_gelu(self, tokens: str, weights: np.ndarray, bias: np.ndarray) -> str:
        return self.linear(tokens, weights, bias)

    def _product(self, tokens: str, weights: np.ndarray) -> str:
        return self.graph.add("MatMul", tokens, weights)


class Int8Products(FloatProducts):
    """The weights have a scale for each output, and the tokens one for each image. The sums are exact everywhere."""

    def linear_after_gelu(self, tokens: str, weights: np.ndarray, bias: np.ndarray) -> str:
        """With a scale for each token, as a few are hundreds of times larger here and would round the rest to 0."""
        add = self.graph.add
        sizes = add("Add", add("ReduceMax", tokens, np.array([-1])), GELU_MARGIN)
        product = self._product(add("Div", tokens, sizes), weights)
        return add("Add", add("Mul", product, sizes), bias)

    def _product(self, tokens: str, weights: np.ndarray) -> str:
        from onnx import TensorProto

        add = self.graph.add
        integers, scales = quantised(weights)
        token_bytes, token_scale, token_zero = self.graph.add_several("DynamicQuantizeLinear", 3, tokens)
        sums = add("MatMulInteger", token_bytes, integers, token_zero, np.int8(0))
        return add("Mul", add("Cast", sums, to=TensorProto.FLOAT), add("Mul", token_scale, scales))


def quantised(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights as int8, and the scale of each column."""
    pairs = np.add.reduceat(weights, np.arange(0, len(weights), 2))
    largest = np.maximum(np.abs(weights).max(axis=0), np.abs(pairs).max(axis=0))
    scales = np.where(largest > 0, largest / PAIR_LIMIT, 1)
    return np.rint(weights / scales).astype(np.int8), scales
