import atexit
import json
import os
import random
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import flows  # noqa: F401  (switches telemetry off before any test imports Prefect, MLflow, DVC or ONNX Runtime)

# A developer's own servers must never receive a test's runs.
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL", "PREFECT_HOME", "DVC_ROOT", "DVC_STAGE"):
    os.environ.pop(name, None)

os.environ.pop("PREFECT_PROFILE", None)
os.environ["PREFECT_PROFILES_PATH"] = str(Path(__file__).with_name("no-profiles.toml"))

# Nor may boto3 look for a developer's credentials, or ask a cloud's metadata address for some.
os.environ.pop("AWS_PROFILE", None)
os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_ACCESS_KEY_ID="test", AWS_SECRET_ACCESS_KEY="test")

# The tests have a cache of their own and no hub, whatever this machine has downloaded. pytest's workers inherit both.
if "PYTEST_XDIST_WORKER" not in os.environ:
    scratch = tempfile.mkdtemp(prefix="radpl-tests-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    os.environ["USERS_HUB"] = json.dumps({name: os.environ.get(name) for name in ("HF_HUB_CACHE", "HF_HUB_OFFLINE")})
    os.environ.update(RADPL_CACHE=f"{scratch}/cache", HF_HUB_CACHE=f"{scratch}/hub", HF_HUB_OFFLINE="1")
    for name in ("RADPL_CACHE_SIZE", "RADPL_NETWORKS"):
        os.environ.pop(name, None)

# pytest's workers and the commands that tests start then iterate over sets of text in the same order every time.
os.environ["PYTHONHASHSEED"] = "0"

settings.register_profile("repeatable", derandomize=True, database=None, deadline=None)
settings.load_profile("repeatable")


def seed():
    """Seed the global generators, which an estimator with no ``random_state`` draws from."""
    random.seed(0)
    np.random.seed(0)


# Each module, fixture and test starts from the seed, so none depends on what its worker has run before.
@pytest.hookimpl(tryfirst=True)
def pytest_collectstart():
    seed()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call():
    seed()


class SeededFixtures:
    """A plug-in, since pytest calls the hooks of this file for no fixture of the session's scope."""

    @pytest.hookimpl(tryfirst=True)
    def pytest_fixture_setup(self):
        seed()


def pytest_configure(config):
    config.pluginmanager.register(SeededFixtures())


@pytest.fixture
def passes(monkeypatch):
    """How often each image has been through a network."""
    from radpl.features.networks.runtime import Network

    counts, original = Counter(), Network.run

    def counting(network, image, *others):
        counts.update([image.tobytes()])
        return original(network, image, *others)

    monkeypatch.setattr(Network, "run", counting)
    return counts


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The file of a feature cache that starts empty."""
    monkeypatch.setenv("RADPL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "radpl-features.sqlite"


@pytest.fixture(scope="session")
def tiny_dinov2(tmp_path_factory):
    """A folder with a small network of random weights. Tests that change it take a copy."""
    from tests.networks import write_dinov2

    return write_dinov2(tmp_path_factory.mktemp("networks") / "tiny")
