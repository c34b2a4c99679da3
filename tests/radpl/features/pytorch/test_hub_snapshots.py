"""Listing, pinning and checking a model of the hub, through its real client and a hub of our own."""

import hashlib
import json
import re
import shutil
from http.server import BaseHTTPRequestHandler

import pytest
from huggingface_hub import constants

from radpl import RadplError
from radpl.features.networks.pytorch.snapshot import hub_snapshot
from tests.hubs import loopback_hub

OLD, NEW = "a" * 40, "b" * 40
SMALL_FILES = {"config.json": b"{ }", "preprocessor_config.json": b"{}"}
UNWANTED = {"pytorch_model.bin": b"pickled", "modeling.py": b"code", "onnx/config.json": b"[]"}
LISTING = re.compile(r"/api/models/lab/net(/revision/(?P<revision>\w+))?")
FILE = re.compile(r"/lab/net/resolve/(?P<revision>\w+)/(?P<name>.+)")

#: The function without its memory of earlier calls, as in a new process.
snapshot_of = hub_snapshot.__wrapped__


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        """Send the headers, and return the body that belongs to them."""
        path = self.path.partition("?")[0]
        match = LISTING.fullmatch(path) or FILE.fullmatch(path)
        commit = match and self.server.revisions.get(match["revision"] or "main")
        if not commit:
            return self.answer(404, b"", {"X-Error-Code": "RevisionNotFound" if match else "RepoNotFound"})
        files = self.server.commits[commit]
        if match.re is LISTING:
            listing = {"id": "lab/net", "sha": commit, "siblings": [{"rfilename": name} for name in files]}
            return self.answer(200, json.dumps(listing).encode(), {})
        content = files[match["name"]]
        if match["name"] in SMALL_FILES:
            etag = hashlib.sha1(f"blob {len(content)}\0".encode() + content)
        else:
            etag = hashlib.sha256(content)
        return self.answer(200, content, {"X-Repo-Commit": commit, "ETag": f'"{etag.hexdigest()}"'})

    def do_GET(self):
        self.server.fetched.append(self.path)
        self.wfile.write(self.do_HEAD())

    def answer(self, status, body, headers):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        return body

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    with loopback_hub(Hub, tmp_path / "hub", monkeypatch) as server:
        server.revisions, server.fetched = {"main": OLD, "v2": NEW, OLD: OLD, NEW: NEW}, []
        server.commits = {each: SMALL_FILES | UNWANTED | {"model.safetensors": each.encode()} for each in (OLD, NEW)}
        yield server


def weights_of(snapshot):
    return (snapshot.find("hf:lab/net", []) / "model.safetensors").read_text()


@pytest.mark.parametrize(("revision", "commit"), [(None, OLD), ("v2", NEW), (NEW, NEW)])
def test_a_revision_is_pinned_to_its_commit_and_only_the_models_files_are_fetched(hub, revision, commit):
    snapshot = snapshot_of("lab/net", revision)
    assert snapshot.revision == commit
    assert snapshot.weights_sha256 == hashlib.sha256(commit.encode()).hexdigest()
    assert set(snapshot.files) == {*SMALL_FILES, "model.safetensors"}
    assert not [path for path in hub.fetched if path.endswith(tuple(UNWANTED))]


def test_a_stored_model_keeps_its_revision_on_another_machine(hub, tmp_path):
    stored = snapshot_of("lab/net", None)
    hub.revisions["main"] = NEW
    shutil.rmtree(tmp_path / "hub")
    assert weights_of(snapshot_of("lab/net", None)) == NEW
    assert weights_of(stored) == OLD


def test_with_no_hub_the_last_download_is_used(hub, monkeypatch):
    downloaded = snapshot_of("lab/net", None)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert snapshot_of("lab/net", None) == downloaded
    with pytest.raises(RadplError, match=r"lab/net/tree/v2 into a folder, and name that folder as the network$"):
        snapshot_of("lab/net", "v2")


def test_with_no_hub_a_stored_model_runs_from_a_copy(hub, tmp_path, monkeypatch):
    stored = snapshot_of("lab/net", None)
    shutil.copytree(stored.find("hf:lab/net", []), tmp_path / "networks" / "net")
    shutil.rmtree(tmp_path / "hub")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(RadplError, match=f"tree/{OLD} into a folder named net, and set RADPL_NETWORKS"):
        weights_of(stored)
    monkeypatch.setenv("RADPL_NETWORKS", str(tmp_path / "networks"))
    assert weights_of(stored) == OLD


@pytest.mark.parametrize("name", ["model.safetensors", "preprocessor_config.json"])
def test_a_damaged_file_in_the_cache_is_never_taken_for_the_model(hub, monkeypatch, name):
    intact = snapshot_of("lab/net", None)
    (intact.find("hf:lab/net", []) / name).write_bytes(b"[]")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(RadplError, match="cannot be downloaded"):
        snapshot_of("lab/net", None)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    assert snapshot_of("lab/net", None) == intact


@pytest.mark.parametrize(("repository", "revision"), [("lab/other", None), ("lab/net", "v3")])
def test_an_unknown_model_or_revision_is_named(hub, repository, revision):
    with pytest.raises(RadplError, match="the hub has no such model or revision"):
        snapshot_of(repository, revision)


@pytest.mark.parametrize("absent", ["model.safetensors", "preprocessor_config.json"])
def test_a_model_that_cannot_run_is_refused_before_its_weights_are_fetched(hub, absent):
    del hub.commits[OLD][absent]
    with pytest.raises(RadplError, match=f"hf:lab/net: it has no {absent}"):
        snapshot_of("lab/net", None)
    assert not [path for path in hub.fetched if path.endswith((".safetensors", ".bin"))]
