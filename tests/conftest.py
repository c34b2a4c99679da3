import atexit
import os
import shutil
import tempfile

import flows  # noqa: F401  (switches telemetry off before any test imports Prefect, MLflow, DVC or ONNX Runtime)

# A developer's own servers must never receive a test's runs.
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL", "PREFECT_HOME", "DVC_ROOT", "DVC_STAGE"):
    os.environ.pop(name, None)

# Nor may boto3 look for a developer's credentials, or ask a cloud's metadata address for some.
os.environ.pop("AWS_PROFILE", None)
os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_ACCESS_KEY_ID="test", AWS_SECRET_ACCESS_KEY="test")

# The tests have a cache of their own and no hub, whatever this machine has downloaded. pytest's workers inherit both.
if "PYTEST_XDIST_WORKER" not in os.environ:
    scratch = tempfile.mkdtemp(prefix="radpl-tests-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    # What the slow tests need to reach the real hub.
    os.environ["USERS_HF_HUB_CACHE"] = os.environ.get("HF_HUB_CACHE", "")
    os.environ.update(RADPL_CACHE=f"{scratch}/cache", HF_HUB_CACHE=f"{scratch}/hub", HF_HUB_OFFLINE="1")
    for name in ("RADPL_CACHE_SIZE", "RADPL_NETWORKS"):
        os.environ.pop(name, None)
