"""Images that wait for a thread together."""

import threading

import pytest

from flows.serving.workers import Workers


def test_waiting_images_share_a_call_but_not_their_parameters_or_their_errors():
    calls, may_go_on = [], threading.Event()

    def predict(images, params):
        calls.append(images)
        if b"bad" in images:
            raise ValueError("bad image")
        return [{"label": image, **params} for image in images]

    workers = Workers(predict, n_threads=1)
    workers.submit(lambda: ([may_go_on.wait(60)], {}))
    requests = [(b"a", {}), (b"b", {"scores": True}), (b"c", {}), (b"bad", {"scores": True}), (b"left", {})]
    a, b, c, bad, left = (workers.submit_image(*request) for request in requests)
    left.cancel()
    may_go_on.set()
    assert a.result() + b.result() + c.result() == [{"label": b"a"}, {"label": b"b", "scores": True}, {"label": b"c"}]
    with pytest.raises(ValueError, match="bad image"):
        bad.result()
    assert calls[1:] == [[b"a", b"c"], [b"b", b"bad"], [b"b"], [b"bad"]]
