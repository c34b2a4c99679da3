"""Whose requests our Prefect server accepts."""

from urllib.parse import urlsplit

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:{port}"}, 200),
        ({"Origin": "http://localhost:{port}", "Sec-Fetch-Site": "cross-site"}, 200),
        ({"Host": "site.example:{port}"}, 403),
        ({"Host": "localhost.site.example"}, 403),
        ({"Origin": "https://site.example", "Content-Type": "text/plain"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"}, 403),
    ],
)
def test_prefects_server_answers_only_programs_and_its_own_pages(prefect_api, headers, status):
    api = prefect_api["PREFECT_API_URL"]
    headers = {name: value.format(port=urlsplit(api).port) for name, value in headers.items()}
    assert httpx.post(f"{api}/flows/count", headers=headers).status_code == status


def test_another_sites_page_gets_no_websocket(prefect_api):
    api = prefect_api["PREFECT_API_URL"]
    address = f"{api.replace('http', 'ws')}/events/out"
    with connect(address, subprotocols=["prefect"], origin=api.removesuffix("/api")) as own:
        assert own.response.status_code == 101
    with pytest.raises(InvalidStatus, match="403"), connect(address, origin="https://site.example"):
        pass
