"""The threads that run a server's model."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from math import ceil
from typing import Any

from radpl.serving.request import PredictionRequest
from radpl.serving.served_model import SMALL_BATCH

Records = list[dict[str, Any]]


@dataclass(eq=False)
class _WaitingImage:
    content: bytes
    params: dict[str, Any]
    result: Future[Records] = field(default_factory=Future)


class Workers:
    """Threads that call ``predict`` with inputs and parameters, for requests in the order of their arrival."""

    def __init__(self, predict: Callable[[Any, dict[str, Any]], Records], n_threads: int) -> None:
        self._predict, self._n_threads = predict, n_threads
        self._threads = ThreadPoolExecutor(n_threads)
        self._waiting: list[_WaitingImage] = []
        self._lock = threading.Lock()

    def submit(self, read: Callable[[], PredictionRequest]) -> Future[Records]:
        """Queue a request. It is read only when its turn comes, so that it takes no memory until then."""
        return self._threads.submit(lambda: self._predict(*read()))

    def submit_image(self, content: bytes, params: dict[str, Any]) -> Future[Records]:
        """Queue one image. Images that have to wait are predicted together, and share the fixed cost of a call."""
        image = _WaitingImage(content, params)
        with self._lock:
            self._waiting.append(image)
        self._threads.submit(self._predict_waiting)
        return image.result

    def _predict_waiting(self) -> None:
        """Predict the oldest image, with this thread's share of the others that have the same parameters."""
        with self._lock:
            share = min(ceil(len(self._waiting) / self._n_threads), SMALL_BATCH)
            batch = [image for image in self._waiting if image.params == self._waiting[0].params][:share]
            self._waiting = [image for image in self._waiting if image not in batch]
        if wanted := [image for image in batch if image.result.set_running_or_notify_cancel()]:
            self._predict_together(wanted)

    def _predict_together(self, images: list[_WaitingImage]) -> None:
        """Give each image its result. If the batch fails, each is tried alone, so that only a bad one gets an error."""
        try:
            records = self._predict([image.content for image in images], images[0].params)
        except Exception as error:
            if len(images) == 1:
                images[0].result.set_exception(_without_frames(error))
                return
            for image in images:
                self._predict_together([image])
        else:
            for image, record in zip(images, records, strict=True):
                image.result.set_result([record])


def _without_frames(error: Exception) -> Exception:
    """Drop an error's tracebacks. Their frames refer to its future, and that cycle would keep pixels in memory."""
    error.__cause__ = error.__context__ = None
    return error.with_traceback(None)
