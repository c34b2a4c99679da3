"""An ONNX graph that takes one batch of images, run on the calling thread."""

import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from PIL.Image import Resampling

from radpl.errors import RadplError
from radpl.images.pixels import resize, to_grey

INPUT_TYPES = {
    "tensor(float)": np.float32,
    "tensor(float16)": np.float16,
    "tensor(double)": np.float64,
    "tensor(uint8)": np.uint8,
}


class Network:
    """Reads from the graph how it wants its images: the layout, the channels, the type and any fixed sizes."""

    def __init__(self, graph: bytes | Path, name: str) -> None:
        import onnxruntime  # the package's __init__ has switched its telemetry off by now

        self.name = name
        options = onnxruntime.SessionOptions()
        # Our own threads each take whole images, which is quicker than sharing one image among them.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise RadplError(f"{name}: ONNX Runtime cannot load it ({_cause(error)})") from error
        self._input = self._image_input()
        batch, *shape = (size if isinstance(size, int) and size > 0 else None for size in self._input.shape)
        self._is_channels_last = shape[2] in (1, 3) and shape[0] not in (1, 3)
        channels, *sides = [shape[2], *shape[:2]] if self._is_channels_last else shape
        if channels not in (1, 3, None):
            raise RadplError(f"{name}: its input has {channels} channels, but images have one or three")
        self._batch = batch or 1
        self._is_grey = channels == 1
        #: The (height, width) that the graph insists on, if any.
        self.size = (sides[0], sides[1]) if sides[0] and sides[1] else None
        #: The number of axes of each output, as far as the graph says.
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

    def run(self, images: Sequence[np.ndarray], outputs: Sequence[str], mean: Any, scale: Any) -> list[np.ndarray]:
        """The outputs for (pixels − mean) / scale, of grey or colour images of one size."""
        results = []
        # One image at a time stays in the processor's cache. A graph with a fixed batch gets its last one filled up.
        for start in range(0, len(images), self._batch):
            rows = np.arange(start, start + self._batch).clip(max=len(images) - 1)
            batch = self._batch_of([images[row] for row in rows], mean, scale)
            try:
                results.append(self._session.run(list(outputs), {self._input.name: batch}))
            except Exception as error:
                height, width = images[0].shape[:2]
                raise RadplError(
                    f"{self.name}: it fails on images of {height}×{width} ({_cause(error)}); "
                    "give the size that it was made for"
                ) from error
        for name, values in zip(outputs, results[0], strict=True):
            if np.shape(values)[:1] != (self._batch,):
                raise RadplError(f"{self.name}: its output '{name}' does not have one entry an image")
        if len(results) == 1:
            return [values[: len(images)] for values in results[0]]
        return [np.concatenate(parts)[: len(images)] for parts in zip(*results, strict=True)]

    def _batch_of(self, images: list[np.ndarray], mean: Any, scale: Any) -> np.ndarray:
        if self._is_grey:
            images, mean, scale = [to_grey(image) for image in images], np.mean(mean), np.mean(scale)
        planes = np.empty((len(images), 1 if self._is_grey else 3, *images[0].shape[:2]), np.float32)
        for own, image in zip(planes, images, strict=True):
            own[:] = np.moveaxis(np.atleast_3d(image), 2, 0)
        if (dtype := INPUT_TYPES[self._input.type]) is np.uint8:  # such a graph scales the pixels itself
            planes = np.rint(planes).clip(0, 255)
        else:
            planes -= np.reshape(mean, (-1, 1, 1)).astype(np.float32)
            planes /= np.reshape(scale, (-1, 1, 1)).astype(np.float32)
        return np.ascontiguousarray(np.moveaxis(planes, 1, 3) if self._is_channels_last else planes, dtype)


def network_resize(image: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Bilinear where that shrinks the image, which is what most networks were trained on and is quicker."""
    shrinks = image.shape[0] * image.shape[1] > size[0] * size[1]
    return resize(image, size, Resampling.BILINEAR if shrinks else Resampling.BICUBIC)


@dataclass(frozen=True)
class Pretrained:
    """A network that comes with the package."""

    title: str
    trained_on: str
    #: It takes squares of this side, as (pixels − mean) / scale in RGB.
    side: int
    mean: float
    scale: float
    #: The first is the default.
    outputs: tuple[str, ...]
    #: Gives the ONNX graph to some of the outputs.
    graph: Callable[[Sequence[str]], bytes]
    #: The packages that it takes to run.
    requirements: tuple[str, ...]
    _sessions: dict[tuple[str, ...], Network] = field(default_factory=dict, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    @property
    def note(self) -> str:
        return f"The network behind the features, {self.title}, was trained on {self.trained_on}"

    def opened(self, outputs: tuple[str, ...]) -> Network:
        with self._lock:
            if outputs not in self._sessions:
                self._sessions[outputs] = Network(self.graph(outputs), self.title)
        return self._sessions[outputs]

    def activations(self, image: np.ndarray, outputs: tuple[str, ...]) -> list[np.ndarray]:
        square = network_resize(image, (self.side, self.side))
        return [batch[0] for batch in self.opened(outputs).run([square], outputs, self.mean, self.scale)]


def _cause(error: Exception) -> str:
    return re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : ", "", " ".join(str(error).split()))[:300]
