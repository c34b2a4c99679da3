"""Downloads through the hub's real client, from a hub of our own on the loopback interface."""

import hashlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import pytest
from huggingface_hub import constants

from radpl import AutoRADPL, NetworkWarning, RadplError, load_model, save_model
from radpl.features import Embedding
from radpl.features.networks import catalog
from radpl.features.networks.catalog import DINOV2_SMALL, fallback_warning, find_network, resolve_network
from tests.hubs import loopback_hub
from tests.samples import stripes

IMAGES, LABELS = stripes(per_class=2)
REVISION = DINOV2_SMALL.checkpoint.revision
#: A slow hub takes twice this many seconds to send its file.
PATIENCE = 0.5


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        if self.server.fault == "silent":
            self.server.released.wait()
            return
        if self.server.busy_statuses:
            self.send_response(self.server.busy_statuses.pop())
            self.send_header("Content-Length", "0")
            self.end_headers()
            return
        is_known = self.path == f"/facebook/dinov2-small/resolve/{REVISION}/model.safetensors"
        self.send_response(200 if is_known and self.server.fault != "refusing" else 403)
        self.send_header("X-Repo-Commit", REVISION)
        self.send_header("ETag", f'"{hashlib.sha256(self.server.content).hexdigest()}"')
        self.send_header("Content-Length", str(len(self.server.content)))
        self.end_headers()

    def do_GET(self):
        content, self.server.downloads = self.server.content, self.server.downloads + 1
        if self.server.fault == "no bytes":
            self.server.released.wait()
            return
        if self.server.fault == "cut":
            self.send_response(200)
            self.end_headers()
            self.wfile.write(content[:1000])
            return
        if self.server.fault == "busy to send" and self.server.downloads == 1:
            self.send_error(503)
            return
        self.do_HEAD()
        if self.server.fault == "slow":
            for start in range(0, len(content), len(content) // 10):
                self.wfile.write(content[start : start + len(content) // 10])
                time.sleep(PATIENCE / 5)
            return
        self.wfile.write(content[:-1] + b"!" if self.server.fault == "corrupt" else content)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tiny_dinov2, tmp_path, monkeypatch):
    """Start a hub that serves a tiny network under the name, the repository and the revision of dinov2-small."""
    tiny = find_network(tiny_dinov2)
    small = replace(
        tiny, name="dinov2-small", checkpoint=replace(DINOV2_SMALL.checkpoint, sha256=tiny.checkpoint.sha256)
    )
    monkeypatch.setattr(catalog, "DINOV2_SMALL", small)
    monkeypatch.setitem(catalog.NETWORKS, small.name, small)
    monkeypatch.setattr(catalog, "AUTO_PATIENCE_SECONDS", 30)
    with loopback_hub(Hub, tmp_path / "hub", monkeypatch) as server:
        server.content, server.released = (tiny_dinov2 / "model.safetensors").read_bytes(), threading.Event()
        server.fault, server.downloads, server.busy_statuses = None, 0, []
        server.checkpoint = small.checkpoint
        fallback_warning.cache_clear()
        yield server
        fallback_warning.cache_clear()
        server.released.set()


@pytest.fixture
def quick_retries(monkeypatch):
    """Shorten the pauses between the retries of the hub's client."""
    sleep = time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: sleep(min(seconds, 0.01)))


def test_auto_downloads_once_and_says_so(server, capsys):
    for _ in range(2):
        fallback_warning.cache_clear()
        assert AutoRADPL().fit(IMAGES, LABELS).network_ == "dinov2-small"
    assert capsys.readouterr().err.count("Downloading dinov2-small") == 1
    assert server.downloads == 1


@pytest.mark.slow
def test_a_slow_download_outlasts_the_patience_of_its_own_request_and_of_one_that_waits_for_it(server):
    server.fault = "slow"
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: server.checkpoint.find("dinov2-small", [], PATIENCE), range(2))
    assert first == second
    assert first.read_bytes() == server.content
    assert server.downloads == 1


def test_two_requests_at_once_share_one_download(server):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: server.checkpoint.find("dinov2-small", []), range(2))
    assert first == second
    assert server.downloads == 1


@pytest.mark.parametrize("setting", ["dinov2-small", None], ids=["named", "by default"])
@pytest.mark.parametrize("statuses", [[429], [503], [502, 429, 503]], ids=str)
def test_a_busy_hub_is_asked_again(server, quick_retries, setting, statuses):
    server.busy_statuses = list(statuses)
    network = resolve_network(setting, fall_back=True)
    assert network.name == "dinov2-small"
    assert network.checkpoint.find(network.name, []).read_bytes() == server.content


def test_a_hub_that_is_too_busy_to_send_the_file_is_asked_again(server, quick_retries):
    server.fault = "busy to send"
    assert resolve_network(None, fall_back=True).name == "dinov2-small"
    assert server.downloads == 2


def test_an_interrupted_download_leaves_no_weights_and_the_next_one_succeeds(server):
    server.fault = "cut"
    with pytest.raises(RadplError, match="cannot be downloaded"):
        server.checkpoint.find("dinov2-small", [])
    assert not list(Path(constants.HF_HUB_CACHE).rglob("model.safetensors"))
    server.fault = None
    assert server.checkpoint.find("dinov2-small", []).read_bytes() == server.content


def test_candidates_that_need_no_network_download_none(server):
    AutoRADPL(candidates=["pixels"]).fit(IMAGES, LABELS)
    assert server.downloads == 0


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("silent", "timed out"),
        ("no bytes", "timed out"),
        ("refusing", "403"),
        ("cut", "should be of size"),
        ("corrupt", "fails its SHA-256 check"),
    ],
)
def test_auto_falls_back_to_efficientnet_with_a_warning(server, quick_retries, monkeypatch, fault, cause):
    server.fault = fault
    if cause == "timed out":
        monkeypatch.setattr(catalog, "AUTO_PATIENCE_SECONDS", 0.3)
        monkeypatch.setattr(constants, "HF_HUB_DOWNLOAD_TIMEOUT", 0.05)
    with pytest.warns(NetworkWarning, match=f"using efficientnet-lite0.*dinov2-small.*{cause}"):
        model = AutoRADPL(candidates=["embed", "parts"]).fit(IMAGES, LABELS)
    assert model.network_ == "efficientnet-lite0"
    assert model.features_ == {"embed": 1}


def test_a_named_or_stored_network_is_never_replaced(server, tiny_dinov2, tmp_path, monkeypatch):
    save_model(AutoRADPL(candidates=["embed"]).fit(IMAGES, LABELS), tmp_path / "model.radpl")
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "another machine"))
    server.fault, way_out = "refusing", f"copy model.safetensors from .*/tree/{REVISION} .* set RADPL_NETWORKS"
    with pytest.raises(RadplError, match=way_out):
        AutoRADPL(network="dinov2-small").fit(IMAGES, LABELS)
    with pytest.raises(RadplError, match=way_out):
        load_model(tmp_path / "model.radpl").predict(IMAGES)
    (tmp_path / "networks").mkdir()
    (tmp_path / "networks" / "dinov2-small").symlink_to(tiny_dinov2)
    monkeypatch.setenv("RADPL_NETWORKS", str(tmp_path / "networks"))
    assert load_model(tmp_path / "model.radpl").score(IMAGES, LABELS) == 1


def test_a_damaged_download_is_replaced(server):
    server.fault = "corrupt"
    with pytest.raises(RadplError, match="fails its SHA-256 check"):
        Embedding("dinov2-small").fit_transform(IMAGES)
    server.fault = None
    assert Embedding("dinov2-small").fit_transform(IMAGES).shape == (6, 32)
