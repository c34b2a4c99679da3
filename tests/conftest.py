import os

import flows  # noqa: F401  (switches telemetry off before any test imports Prefect, MLflow, DVC or ONNX Runtime)

# A developer's own servers must never receive a test's runs.
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL", "PREFECT_HOME", "DVC_ROOT"):
    os.environ.pop(name, None)
