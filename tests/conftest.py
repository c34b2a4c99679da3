import os

import flows  # noqa: F401  (switches telemetry off before any test imports Prefect, MLflow, DVC or ONNX Runtime)

# A developer's own servers must never receive a test's runs.
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL", "PREFECT_HOME", "DVC_ROOT", "DVC_STAGE"):
    os.environ.pop(name, None)

# Nor may boto3 look for a developer's credentials, or ask a cloud's metadata address for some.
os.environ.pop("AWS_PROFILE", None)
os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_ACCESS_KEY_ID="test", AWS_SECRET_ACCESS_KEY="test")
