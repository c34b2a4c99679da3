"""Running an ONNX graph that takes a batch of images, on the calling thread."""

import re
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from PIL.Image import Resampling

from radpl.errors import RadplError
from radpl.features.networks.files import without_links
from radpl.images.pixels import resize, to_grey

INPUT_TYPES = {
    "tensor(float)": np.float32,
    "tensor(float16)": np.float16,
    "tensor(double)": np.float64,
    "tensor(uint8)": np.uint8,
}


class Network:
    """An opened ONNX graph. The layout, channels, type and any fixed size of its input are read from the graph."""

    def __init__(self, graph: bytes | Path, name: str) -> None:
        self.name, self._graph = name, graph
        with nullcontext(graph) if isinstance(graph, bytes) else without_links(graph) as readable:
            self._session = open_session(readable, name)
        self._input = self._image_input()
        self.input_type = INPUT_TYPES[self._input.type]
        batch, *shape = (size if isinstance(size, int) and size > 0 else None for size in self._input.shape)
        self.is_channels_last = shape[2] in (1, 3) and shape[0] not in (1, 3)
        channels, *sides = [shape[2], *shape[:2]] if self.is_channels_last else shape
        if channels not in (1, 3, None):
            raise RadplError(f"{name}: its input has {channels} channels, but images have one or three")
        self.batch_size = batch or 1
        self.is_grey = channels == 1
        #: The (height, width) that the graph requires, or None if it takes any size.
        self.size = (sides[0], sides[1]) if sides[0] and sides[1] else None
        #: The number of axes of each output, or 0 where the graph does not declare it.
        self.outputs = {output.name: len(output.shape or ()) for output in self._session.get_outputs()}

    def _image_input(self) -> Any:
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or len(inputs[0].shape or ()) != 4 or inputs[0].type not in INPUT_TYPES:
            found = ", ".join(f"{each.name} {each.shape} of {each.type}" for each in inputs) or "nothing"
            raise RadplError(
                f"{self.name}: it takes {found}, but a network has to take one batch of images with four axes; "
                "export its image encoder alone"
            )
        return inputs[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the network with its weights, so that it can be sent to a worker that shares no disk."""
        if isinstance(self._graph, bytes):
            return Network, (self._graph, self.name)
        return Network, (self.onnx_model().SerializeToString(), self.name)

    def onnx_model(self) -> Any:
        import onnx

        if isinstance(self._graph, bytes):
            return onnx.load_from_string(self._graph)
        with without_links(self._graph) as path:
            return onnx.load(path)

    def run(self, image: np.ndarray, outputs: Sequence[str], mean: Any, scale: Any) -> list[np.ndarray]:
        """Run (pixels − mean) / scale of a grey or colour image, and return the outputs in float32 with no batch axis.

        Each image is run alone. It then stays in the processor's cache, and no other image can affect its features.
        """
        try:
            results = self._session.run(list(outputs), {self._input.name: self._batch_of(image, mean, scale)})
        except Exception as error:
            height, width = image.shape[:2]
            raise RadplError(
                f"{self.name}: it fails on images of {height}×{width} ({failure_cause(error)}); "
                "give the size that it was made for"
            ) from error
        return [self._first_entry(name, values) for name, values in zip(outputs, results, strict=True)]

    def _first_entry(self, output: str, batch: Any) -> np.ndarray:
        if not isinstance(batch, np.ndarray) or batch.dtype.kind not in "buif":
            raise RadplError(f"{self.name}: its output '{output}' is not an array of numbers")
        has_batch_axis = batch.shape[:1] == (self.batch_size,)
        if self.batch_size > 1 and not has_batch_axis:
            raise RadplError(f"{self.name}: its output '{output}' does not have one entry per image")
        values = np.asarray(batch[0] if has_batch_axis else batch, np.float32)
        if not np.isfinite(values).all():
            raise RadplError(f"{self.name} gives NaN or infinite values; check its mean and scale")
        return values

    def _batch_of(self, image: np.ndarray, mean: Any, scale: Any) -> np.ndarray:
        """Return the normalised image as a batch. A graph with a fixed batch size gets that many copies of it."""
        if self.is_grey:
            image, mean, scale = to_grey(image), np.mean(mean), np.mean(scale)
        planes = np.empty((self.batch_size, 1 if self.is_grey else 3, *image.shape[:2]), np.float32)
        planes[:] = np.moveaxis(np.atleast_3d(image), 2, 0)
        if self.input_type is np.uint8:  # such a graph scales the pixels itself
            planes = np.rint(planes).clip(0, 255)
        else:
            planes -= np.reshape(mean, (-1, 1, 1)).astype(np.float32)
            planes /= np.reshape(scale, (-1, 1, 1)).astype(np.float32)
        return np.ascontiguousarray(np.moveaxis(planes, 1, 3) if self.is_channels_last else planes, self.input_type)


def open_session(graph: bytes | Path, name: str) -> Any:
    import onnxruntime  # the package's __init__ has switched its telemetry off by now

    options = onnxruntime.SessionOptions()
    # Our own threads each take whole images, which is quicker than sharing one image among them.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise RadplError(f"{name}: ONNX Runtime cannot load it ({failure_cause(error)})") from error


def network_resize(image: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Resize an image for a network: bilinearly if that shrinks it, and otherwise bicubically.

    Bilinear shrinking is faster, and is what most networks were trained on. Enlarged floats are not clipped at hard
    edges, because stored models were fitted on the unclipped values.
    """
    shrinks = image.shape[0] * image.shape[1] > size[0] * size[1]
    return resize(image, size, Resampling.BILINEAR if shrinks else Resampling.BICUBIC)


def failure_cause(error: Exception) -> str:
    """Return the message of an ONNX Runtime error on one line, without its prefix."""
    return re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : ", "", " ".join(str(error).split()))[:300]
