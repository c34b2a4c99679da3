"""Which requests reach an application behind the guard."""

import asyncio

import pytest
from fastapi import FastAPI
from starlette.testclient import TestClient

from flows._utils.processes import listen
from flows.web.guard import guarded
from flows.web.server import run_server
from radpl import RadplError

TOKEN, FRIEND = "a token; with signs=", "https://friend.example"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def guarded_app():
    app = FastAPI()

    @app.get("/{path:path}")
    def page(path: str):
        return path

    @app.post("/count")
    def count(numbers: list[int]):
        return len(numbers)

    return guarded(app, token=TOKEN, max_bytes=100, origins=[FRIEND], public_paths=["/open"])


@pytest.fixture
def client():
    return TestClient(guarded_app(), base_url="http://127.0.0.1:8123")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 401),
        ({"Authorization": "Bearer "}, 401),
        ({"Authorization": f"Bearer {TOKEN[:-1]}"}, 401),
        ({"Authorization": f"Basic {TOKEN}"}, 401),
        ({"Authorization": "Bearer é".encode()}, 401),
        ({"Cookie": "radpl-8123=guess"}, 401),
        (BEARER, 200),
        (BEARER | {"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        (BEARER | {"Origin": FRIEND}, 200),
        (BEARER | {"Host": "site.example:8123"}, 403),
        (BEARER | {"Origin": f"{FRIEND}.org"}, 403),
        (BEARER | {"Origin": "http://127.0.0.1:9000"}, 403),
        (BEARER | {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "image"}, 403),
    ],
)
def test_a_request_needs_the_token_and_a_known_site(client, headers, status):
    response = client.get("/", headers=headers)
    assert response.status_code == status
    assert response.headers["Content-Security-Policy"].startswith("default-src 'none'")


def test_a_public_path_needs_no_token(client):
    assert client.get("/open").status_code == 200
    assert client.get("/open/more").status_code == 401


def test_a_token_in_the_address_lets_later_requests_in(client):
    assert "set-cookie" not in client.get("/", params={"token": "guess"}).headers
    assert "HttpOnly; SameSite=Strict" in client.get("/", params={"token": TOKEN}).headers["set-cookie"]
    assert client.get("/picture").status_code == 200


def test_a_named_origin_may_send_the_token_and_read_a_refusal(client):
    asks = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,content-type"}
    assert client.options("/count", headers=asks | {"Origin": FRIEND}).status_code == 200
    assert client.options("/count", headers=asks | {"Origin": "https://site.example"}).status_code == 403
    assert client.post("/count", headers={"Origin": FRIEND}).headers["Access-Control-Allow-Origin"] == FRIEND


def test_a_body_at_the_limit_passes(client):
    headers = BEARER | {"Content-Type": "application/json"}
    assert client.post("/count", content=b"[1, 2]".ljust(100), headers=headers).json() == 2
    assert client.post("/count", content=b"[1, 2]".ljust(101), headers=headers).status_code == 413


@pytest.mark.parametrize(("length", "n_read"), [({"content-length": "4000000000"}, 0), ({}, 3)])
def test_an_endless_body_is_read_no_further_than_the_limit(length, n_read):
    headers = {"host": "127.0.0.1", "authorization": BEARER["Authorization"], **length}
    scope = {"type": "http", "method": "POST", "path": "/count", "query_string": b"", "server": ("127.0.0.1", 80)}
    scope["headers"] = [(name.encode(), value.encode()) for name, value in headers.items()]
    read, sent = [], []

    async def receive():
        read.append(b" " * 40)
        return {"type": "http.request", "body": read[-1], "more_body": True}

    async def send(message):
        sent.append(message)

    asyncio.run(guarded_app()(scope, receive, send))
    assert [message["status"] for message in sent if "status" in message] == [413]
    assert len(read) == n_read


def test_a_taken_port_is_an_error_that_names_the_option():
    with listen(0) as taken, pytest.raises(RadplError, match=r"cannot use port \d+ .*--port"):
        run_server(guarded_app(), taken.getsockname()[1])
