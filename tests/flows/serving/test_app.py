"""Requests to the application of `radpl serve`, in this process."""

import re
import threading
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from starlette.testclient import TestClient

from flows.serving import predictor
from flows.serving.app import create_app
from flows.serving.live_model import LiveModel
from flows.serving.sources import ModelFile
from radpl import RADPL, save_model
from tests.flows.support import radpl, table_of, wait_for
from tests.samples import subspaces

CURL_FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def client_of(live, **options):
    return TestClient(create_app(live, **options), base_url="http://127.0.0.1")


@pytest.fixture
def live(model_file):
    return LiveModel(ModelFile(model_file))


@pytest.fixture
def client(live):
    return client_of(live)


@pytest.mark.parametrize("headers", [{}, CURL_FORM, {"Content-Type": "image/png"}])
@pytest.mark.parametrize("padding", [0, predictor.WAITING_BYTES])
def test_an_image_is_the_body_under_any_content_type(client, photos, headers, padding):
    assert client.post("/predict", content=photos[1] + bytes(padding), headers=headers).json() == [{"label": "c1"}]


def test_uploads_and_json_agree_with_the_command(client, photos, model_file):
    paths = [model_file.with_name(f"{number}.jpg") for number in range(len(photos))]
    for path, photo in zip(paths, photos, strict=True):
        path.write_bytes(photo)
    rows = table_of(radpl("predict", model_file, *paths, "--scores").stdout)
    uploads = [(f"field {number % 2}", ("../same.jpg", photo)) for number, photo in enumerate(photos)]
    texts = [b64encode(photo).decode() for photo in photos]
    for response in (
        client.post("/predict?scores=true", files=uploads),
        client.post("/predict", files=uploads, data={"scores": "on", "reject": ""}),
        client.post("/predict?scores=false", json={"inputs": texts, "params": {"scores": True}}),
        client.post("/predict?scores=1", json=texts, headers=CURL_FORM),
    ):
        assert [each["label"] for each in response.json()] == [row["label"] for row in rows]
        probabilities = [each["probability"] for each in response.json()]
        assert probabilities == pytest.approx([float(row["probability"]) for row in rows], abs=1e-3)


def test_reject_coverage_and_version(client, photos):
    assert client.post("/predict?reject=1", content=photos[0]).json() == [{"label": None}]
    (prediction,) = client.post("/predict?coverage=0.8&version=true", content=photos[0]).json()
    assert prediction["labels"][0] == "c0"
    assert prediction["version"] == client.get("/health").json()["version"]


def test_a_model_of_rows_takes_json_and_refuses_images(tmp_path, photos):
    X, y = subspaces((10, 10))
    save_model(model := RADPL().fit(X, y), tmp_path / "rows.radpl")
    client = client_of(LiveModel(ModelFile(tmp_path / "rows.radpl")))
    assert client.post("/predict", json={"inputs": X.tolist()}).json() == [{"label": each} for each in model.predict(X)]
    assert "not image files" in client.post("/predict", content=photos[0]).json()["message"]
    assert client.post("/predict", json={"inputs": [[1, 2]]}).status_code == 400
    assert f"rows of {X.shape[1]} numbers" in client.get("/").text


@pytest.mark.parametrize(
    ("request_parts", "cause"),
    [
        ({}, "no body"),
        ({"content": b"private"}, "not an image"),
        ({"content": b"private", "params": {"private": "1"}}, "unknown parameter"),
        ({"content": b"private", "params": {"reject": "private"}}, "reject: "),
        ({"content": b"private", "params": {"reject": "2"}}, "from 0 to 1"),
        ({"content": b"private", "headers": {"Content-Type": "application/json"}}, "not valid JSON"),
        ({"content": b"private", "headers": {"Content-Type": "multipart/form-data"}}, "boundary"),
        ({"content": b"--b\r\nprivate", "headers": {"Content-Type": "multipart/form-data; boundary=b"}}, "cut off"),
        ({"content": b"[" * 100_000 + b"private"}, "nested too deeply"),
        ({"files": {"file": (None, "private.jpg")}}, "-F file=@"),
        ({"files": {"file": ("private.jpg", b"")}}, "empty"),
        ({"json": {"inputs": []}}, "nothing to label"),
        ({"json": {"inputs": [[10**400, 1]]}}, "other than numbers"),
    ],
)
def test_a_bad_request_gets_a_short_400_that_does_not_repeat_it(client, request_parts, cause):
    response = client.post("/predict", **request_parts)
    assert response.status_code == 400
    assert cause in response.json()["message"]
    assert "private" not in response.text
    assert len(response.text) < 250


def test_a_path_is_never_read(client, photos, tmp_path):
    (path := tmp_path / "photo.jpg").write_bytes(photos[0])
    for text in (str(path), path.as_uri()):
        for parts in ({"content": text}, {"json": text}, {"json": [{"image": text}]}, {"files": {"a": (text, text)}}):
            assert client.post("/predict", **parts).status_code == 400


def test_the_limit_on_a_body_comes_from_the_environment(live, monkeypatch):
    monkeypatch.setenv("RADPL_MAX_REQUEST_MB", "0.001")
    for content in (bytes(1001), iter([bytes(1001)])):
        assert client_of(live).post("/predict", content=content).status_code == 413


def test_a_fault_of_the_server_is_logged_and_not_told(client, live, photos, monkeypatch, capsys):
    monkeypatch.setattr(live.current, "predict_records", lambda *_: Path("/no/such/network").read_bytes())
    response = client.post("/predict", content=photos[0])
    assert response.status_code == 500
    assert "network" not in response.text
    assert "/no/such/network" in capsys.readouterr().err


def test_a_slow_prediction_blocks_neither_the_health_check_nor_a_new_model(
    client, live, photos, model_file, write_model, monkeypatch
):
    has_begun, may_end, predict = threading.Event(), threading.Event(), live.current.predict_records

    def slowly(*request):
        has_begun.set()
        may_end.wait(60)
        return predict(*request)

    monkeypatch.setattr(live.current, "predict_records", slowly)
    monkeypatch.setattr(predictor, "MAX_REQUESTS", 1)
    with client, ThreadPoolExecutor(1) as other_client:  # entering the client gives both one event loop
        slow = other_client.submit(client.post, "/predict", content=photos[0])
        wait_for(has_begun.is_set)
        before = client.get("/health").json()
        write_model(model_file, "new")
        live.refresh()
        assert client.get("/health").json()["version"] != before["version"]
        assert client.post("/predict", content=photos[0]).status_code == 503
        assert not slow.done()
        may_end.set()
        assert slow.result().json() == [{"label": "c0"}]
        assert client.post("/predict", content=photos[0]).json() == [{"label": "new0"}]


def test_a_token_guards_all_but_the_health_check(live, photos):
    client = client_of(live, token="secret")
    assert client.get("/health").status_code == 200
    assert {client.get(path).status_code for path in ("/", "/docs", "/openapi.json", "/static/home.js")} == {401}
    assert client.post("/predict", content=photos[0]).status_code == 401
    headers = {"Authorization": "Bearer secret", "Host": "models.example"}
    assert client.post("/predict", content=photos[0], headers=headers).json() == [{"label": "c0"}]


def test_without_a_token_only_local_names_and_named_origins_are_let_in(live, photos):
    client = client_of(live, origins=["https://app.example"])
    for headers, status in [
        ({"Host": "models.example"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "https://app.example"}, 200),
    ]:
        assert client.post("/predict", content=photos[0], headers=headers).status_code == status


def test_the_pages_load_only_the_servers_own_files_and_show_labels_as_text(model_file, write_model):
    client = client_of(LiveModel(ModelFile(write_model(model_file, "<b>"))))
    home, docs = client.get("/").text, client.get("/docs").text
    assert "&lt;b&gt;0" in home
    for link in set(re.findall(r'(?:src|href)="(?!data:)([^"]+)"', home + docs)):
        assert "//" not in link
        assert client.get(link).status_code == 200
    operation = client.get("/openapi.json").json()["paths"]["/predict"]["post"]
    assert set(operation["requestBody"]["content"]) == {"image/*", "multipart/form-data", "application/json"}
    assert all(parameter["description"] in docs.replace("&#39;", "'") for parameter in operation["parameters"])
