"""Requests to a registered model, through MLflow's own request handler."""

import json
import os
import tracemalloc
from base64 import b64encode
from io import BytesIO
from unittest import mock

import numpy as np
import pytest
from mlflow.exceptions import MlflowException
from mlflow.pyfunc import scoring_server
from PIL import Image
from starlette.testclient import TestClient

from tests.flows.support import load_pyfunc, radpl
from tests.networks import write_network
from tests.samples import textures, write_images


def text_of(image):
    Image.fromarray(image).save(stream := BytesIO(), "PNG")
    return b64encode(stream.getvalue()).decode()


def post(model, **content):
    """Post a request, and return the status and the body of the response."""
    try:
        answer = scoring_server.invocations(json.dumps(content).encode(), "application/json", model, None)
    except MlflowException as error:
        return error.get_http_status_code(), json.loads(error.serialize_as_json())
    return answer.status, json.loads(answer.response)


@pytest.fixture
def model(released):
    return load_pyfunc(released, "mine", "champion")


@pytest.mark.parametrize("form", ["inputs", "instances", "dataframe_records"])
def test_memory_grows_with_the_body_and_not_with_its_longest_string(model, form):
    images, labels = textures(per_class=100, seed=4)
    texts = [text_of(np.random.RandomState(0).randint(0, 256, (600, 600, 3), np.uint8)), *map(text_of, images)]
    tracemalloc.start()
    status, answer = post(model, **{form: [{"image": text} for text in texts] if "frame" in form else texts})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 200
    assert np.mean(np.array(answer["predictions"][1:]) == [f"c{label}" for label in labels]) > 0.9
    assert peak < 30 * sum(map(len, texts))


def test_an_error_names_an_input_by_its_position_in_the_whole_request(model):
    text = text_of(textures(seed=4)[0][0])
    _, answer = post(model, inputs=[*[text] * 300, text[:400]])
    assert "'input 301'" in answer["message"]


@pytest.fixture
def client(model):
    with mock.patch.dict(os.environ):  # MLflow marks the process as a server
        return TestClient(scoring_server.init(model), headers={"Content-Type": "application/json"})


def test_a_body_past_the_limit_is_refused_by_its_declared_length(client):
    response = client.post("/invocations", content=b"{}", headers={"Content-Length": "4000000000"})
    assert response.status_code == 413
    assert "the limit of 64 MB" in response.json()["message"]
    assert client.post("/invocations", json={"inputs": [text_of(textures()[0][0])]}).json() == {"predictions": ["c0"]}


def test_a_bad_request_gets_a_short_400_that_does_not_repeat_it(client):
    for content_type, body in [
        ("application/json", '{"inputs": ["private"], "params": {"private": 1}}'),
        ("application/json", '{"inputs": ["private"], "params": {"reject": "private"}}'),
        ("application/json", '{"inputs": ' + "[" * 100_000 + '"private"'),
        ("application/json", '{"private": private'),
        ("text/csv", 'private\n"private'),
        ("text/csv", "private,too\nprivate,1"),
    ]:
        response = client.post("/invocations", content=body, headers={"Content-Type": content_type})
        assert response.status_code == 400
        assert "private" not in response.text
        assert len(response.text) < 250


def test_a_prediction_names_its_version_on_request(model):
    _, answer = post(model, inputs=[text_of(textures()[0][0])], params={"scores": True, "version": True})
    (prediction,) = answer["predictions"]
    assert list(prediction)[3:] == ["familiarity", "model", "version"]
    assert prediction["label"] == "c0"
    assert prediction["model"] == "mine"
    assert prediction["version"] == 1


def test_a_missing_network_is_the_servers_fault_and_no_message_names_a_flag(home, caplog):
    write_images(home / "photos", *textures())
    network, inputs = write_network(home / "own.onnx"), [text_of(textures()[0][0])]
    radpl("fit", "photos", "--features", "embed:own.onnx", "--method", "nn", "--register", "own@best", cwd=home)
    model = load_pyfunc(home, "own")
    status, answer = post(model, inputs=inputs, params={"scores": True})
    assert status == 400
    assert answer["message"].endswith("leave out the parameters scores, reject and coverage")
    for path in [network, *home.glob("mlruns/**/own.onnx")]:
        path.unlink()
    status, answer = post(model, inputs=inputs)
    assert status == 500
    assert "own.onnx" not in answer["message"]
    assert "own.onnx" in caplog.text
