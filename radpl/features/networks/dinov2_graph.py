"""Converting DINOv2's weights to ONNX graphs that map one image to its three sets of features, or to its tokens.

The tokens are multiplied by a fixed rotation. This spreads their few outlying channels over all channels, which halves
the error of int8 quantisation. The rotation preserves a token's mean, so it commutes with a layer norm. It is folded
into the weights, as are each norm's gain and each layer scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from radpl.features.networks.graph import Graph, Operand
from radpl.features.networks.patch_effects import middle_shares
from radpl.features.networks.pretrained import NETWORK_SETS, PART_DEPTHS, TEXTURE_DEPTHS
from radpl.features.networks.products import FloatProducts

OPSET = 20
PATCH = 14
NORM_EPSILON = 1e-6
#: The first layer, which turns each patch into a token.
PROJECTION = "embeddings.patch_embeddings.projection"


def convert(
    weights: Callable[[str], np.ndarray], depth: int, n_heads: int, size: tuple[int, int], products: type[FloatProducts]
) -> bytes:
    """Return the serialised graph. ``weights`` returns a float64 array, given its name in ``transformers``.

    The last block computes only the class token.
    """
    graph = Graph("dinov2", {"images": (np.float32, [1, 3, *size])}, OPSET)
    layers, grid = _Layers(graph, products(graph), weights, n_heads), (size[0] // PATCH, size[1] // PATCH)
    normed = layers.blocks(layers.embedded("images", grid), depth, ends_with_class_token=True)
    layers.output(normed[depth], name="embed")
    textures = [layers.texture(normed[depth * twelfths // 12], grid) for twelfths in TEXTURE_DEPTHS]
    graph.add("Concat", *textures, axis=1, name="textures")
    parts = [layers.middle(normed[depth * twelfths // 12], grid) for twelfths in PART_DEPTHS]
    graph.add("Concat", *parts, axis=1, name="parts")
    return graph.serialised(NETWORK_SETS)


def convert_tokens(
    weights: Callable[[str], np.ndarray],
    depth: int,
    n_heads: int,
    blocks: tuple[int, ...],
    products: type[FloatProducts],
) -> bytes:
    """Return a serialised graph with one output for each of ``blocks``: the normalised tokens after that many blocks.

    It takes an image of any size whose sides are multiples of ``PATCH``.
    """
    graph = Graph("dinov2-tokens", {"images": (np.float32, [1, 3, "height", "width"])}, OPSET)
    layers = _Layers(graph, products(graph), weights, n_heads)
    normed = layers.blocks(layers.embedded_at_any_size("images"), max(blocks))
    names = tuple(f"block{block}" for block in blocks)
    for block, name in zip(blocks, names, strict=True):
        tokens = layers.output(normed[block]) if block == depth else layers.rotated_back(normed[block])
        graph.add("Unsqueeze", tokens, np.array([0]), name=name)
    return graph.serialised(names)


@dataclass(frozen=True)
class _Layers:
    """The layers of a vision transformer. Each method adds its nodes to the graph and returns its output's name.

    Tokens are rows, with the class token first. A grid is the number of patches down and across the image.
    """

    graph: Graph
    products: FloatProducts
    weights: Callable[[str], np.ndarray]
    n_heads: int

    @property
    def width(self) -> int:
        return len(self.weights("layernorm.weight"))

    def embedded(self, image: str, grid: tuple[int, int]) -> str:
        """Add the first layer for one grid, whose position embeddings are a constant."""
        offsets = _resampled(self._positions[1:], grid) + self.weights(f"{PROJECTION}.bias")
        return self._first_tokens(image, np.array([3, grid[0], PATCH, grid[1], PATCH]), _rotated(offsets))

    def embedded_at_any_size(self, image: str) -> str:
        """Add the first layer for the image's own grid, to which the graph resamples the position embeddings."""
        add, side = self.graph.add, round((len(self._positions) - 1) ** 0.5)
        down, across = (add("Div", add("Shape", image, start=axis, end=axis + 1), np.array([PATCH])) for axis in (2, 3))

        def bicubic(count: str) -> str:
            return add("Resize", np.eye(side), "", "", add("Concat", count, np.array([side]), axis=0), mode="cubic")

        stored = _rotated(self._positions[1:] + self.weights(f"{PROJECTION}.bias")).reshape(side, -1)
        rows = add("Reshape", add("MatMul", bicubic(down), stored), np.array([-1, side, self.width]))
        offsets = add("Reshape", add("MatMul", bicubic(across), rows), np.array([-1, self.width]))
        shape = add("Concat", np.array([3]), down, np.array([PATCH]), across, np.array([PATCH]), axis=0)
        return self._first_tokens(image, shape, offsets)

    @property
    def _positions(self) -> np.ndarray:
        return self.weights("embeddings.position_embeddings")[0]

    def _first_tokens(self, image: str, shape: Operand, offsets: Operand) -> str:
        """Cut the image into patches by reshaping it to ``shape``, project those, and put the class token first."""
        add, projection = self.graph.add, self.weights(f"{PROJECTION}.weight").reshape(self.width, -1).T
        patches = add("Transpose", add("Reshape", image, shape), perm=[1, 3, 0, 2, 4])
        patches = add("Reshape", patches, np.array([-1, len(projection)]))
        tokens = add("Add", add("MatMul", patches, _rotated(projection)), offsets)
        return add("Concat", _rotated(self.weights("embeddings.cls_token")[0] + self._positions[:1]), tokens, axis=0)

    def blocks(self, tokens: str, count: int, *, ends_with_class_token: bool = False) -> list[str]:
        """Add the first ``count`` blocks, and return the normalised tokens before the first one and after each."""
        normed = [self.norm(tokens)]
        for index in range(count):
            prefix, is_last = f"encoder.layer.{index}.", ends_with_class_token and index == count - 1
            attended = self.attention(normed[-1], prefix, is_last=is_last)
            tokens = self.graph.add("Add", self.class_token(tokens) if is_last else tokens, attended)
            tokens = self.graph.add("Add", tokens, self.perceptron(self.norm(tokens), prefix))
            normed.append(self.norm(tokens))
        return normed

    def output(self, normed: str, name: str = "") -> str:
        """Add the gain and the bias of the network's last norm."""
        scaled = self.graph.add("Mul", self.rotated_back(normed), self.weights("layernorm.weight"))
        return self.graph.add("Add", scaled, self.weights("layernorm.bias"), name=name)

    def norm(self, tokens: str) -> str:
        return self.graph.add("LayerNormalization", tokens, np.ones(self.width), epsilon=NORM_EPSILON)

    def class_token(self, tokens: str) -> str:
        return self.graph.add("Slice", tokens, np.array([0]), np.array([1]))

    def attention(self, normed: str, prefix: str, *, is_last: bool) -> str:
        add, head_width = self.graph.add, self.width // self.n_heads

        def projected(tokens: str, name: str, scale: float = 1) -> str:
            weights, bias = self._after_norm(f"{prefix}norm1", f"{prefix}attention.attention.{name}")
            return self.products.linear(tokens, weights * scale, bias * scale)

        queries = projected(self.class_token(normed) if is_last else normed, "query", head_width**-0.5)
        keys, values = projected(normed, "key"), projected(normed, "value")

        def by_head(tokens: str, order: list[int]) -> str:
            return add("Transpose", add("Reshape", tokens, np.array([-1, self.n_heads, head_width])), perm=order)

        shares = add("Softmax", add("MatMul", by_head(queries, [1, 0, 2]), by_head(keys, [1, 2, 0])))
        mixed = add("Transpose", add("MatMul", shares, by_head(values, [1, 0, 2])), perm=[1, 0, 2])
        mixed = add("Reshape", mixed, np.array([-1, self.width]))
        return self.products.linear(mixed, *self._scaled(f"{prefix}attention.output.dense", f"{prefix}layer_scale1"))

    def perceptron(self, normed: str, prefix: str) -> str:
        hidden = self.products.linear(normed, *self._after_norm(f"{prefix}norm2", f"{prefix}mlp.fc1"))
        hidden = self.graph.add("Gelu", hidden)
        return self.products.linear_after_gelu(hidden, *self._scaled(f"{prefix}mlp.fc2", f"{prefix}layer_scale2"))

    def texture(self, normed: str, grid: tuple[int, int]) -> str:
        """Add the mean and the standard deviation of each channel over the patches."""
        add, rows = self.graph.add, np.array([0])
        patches = add("Slice", normed, np.array([1]), np.array([1 + np.prod(grid)]))
        patches = self.products.product(patches, self._inverse_rotation)
        mean = add("ReduceMean", patches, rows)
        offsets = add("Sub", patches, mean)
        deviation = add("Sqrt", add("ReduceMean", add("Mul", offsets, offsets), rows))
        return add("Concat", mean, deviation, axis=1)

    def middle(self, normed: str, grid: tuple[int, int]) -> str:
        """Add the mean of the patches in the middle."""
        return self.rotated_back(self.graph.add("MatMul", np.append(0, middle_shares(grid))[None], normed))

    def rotated_back(self, tokens: str) -> str:
        return self.graph.add("MatMul", tokens, self._inverse_rotation)

    @property
    def _inverse_rotation(self) -> np.ndarray:
        return _rotated(np.eye(self.width)).T

    def _after_norm(self, norm: str, layer: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and the bias of a layer that follows a norm, with its gain and the rotation folded in."""
        weights = self.weights(f"{layer}.weight")
        bias = self.weights(f"{layer}.bias") + (weights * self.weights(f"{norm}.bias")).sum(axis=1)
        return _rotated(weights * self.weights(f"{norm}.weight")).T, bias

    def _scaled(self, layer: str, layer_scale: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and bias of a residual branch's last layer, with its scale and the rotation folded in."""
        gain = self.weights(f"{layer_scale}.lambda1")
        return _rotated(self.weights(f"{layer}.weight").T * gain), _rotated(self.weights(f"{layer}.bias") * gain)


def _rotated(rows: np.ndarray) -> np.ndarray:
    """Rotate each row by flipping the signs of about half of its DCT coefficients.

    The first coefficient is the row's mean, and keeps its sign.
    """
    signs = np.random.RandomState(0).choice([-1, 1], rows.shape[-1])
    signs[0] = 1
    return idct(signs * dct(rows, norm="ortho"), norm="ortho")


def _resampled(positions: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
    """Interpolate the position embeddings of a square grid of patches to another grid."""
    side = round(len(positions) ** 0.5)
    down, across = (_bicubic(side, count) for count in grid)
    rows = np.einsum("ai,ijc->ajc", down, positions.reshape(side, side, -1))
    return np.einsum("bj,ajc->abc", across, rows).reshape(grid[0] * grid[1], -1)


def _bicubic(n_from: int, n_to: int) -> np.ndarray:
    """Return PyTorch's bicubic resampling as a matrix.

    It is Keys' kernel with a = −0.75, with the edges repeated and no antialiasing.
    """
    centres = (np.arange(n_to)[:, None] + 0.5) * n_from / n_to - 0.5
    taps = np.floor(centres).astype(int) + np.arange(-1, 3)
    distances = np.abs(centres - taps)
    near, far = np.polyval([1.25, -2.25, 0, 1], distances), np.polyval([-0.75, 3.75, -6, 3], distances)
    matrix = np.zeros((n_to, n_from))
    np.add.at(matrix, (np.arange(n_to)[:, None], taps.clip(0, n_from - 1)), np.where(distances <= 1, near, far))
    return matrix
