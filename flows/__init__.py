"""The pipeline around the library: DVC stages, Prefect flows, MLflow tracking and the command line.

Importing this package switches the libraries' telemetry off and quiets their logs. They read these variables
when they are imported, and any that the user has set stay as they are.
"""

import os
import warnings
from pkgutil import extend_path

from radpl.errors import RadplWarning


def allow_user_flows_folder() -> None:
    """Let a user's own folder `flows` import beside this package. Prefect's users often have one."""
    __path__[:] = extend_path(__path__, __name__)


allow_user_flows_folder()

NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",  # MLflow ignores "1"
    "DVC_NO_ANALYTICS": "1",
    "DVC_STUDIO_OFFLINE": "true",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "ORT_DISABLE_TELEMETRY": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
QUIET = {
    "HF_HUB_VERBOSITY": "error",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own retries take minutes to admit that a server is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    # Prefect's logs still reach its server; the commands report errors themselves.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",
}

for name, value in (NO_TELEMETRY | QUIET).items():
    os.environ.setdefault(name, value)

# A proxy cannot reach the servers that we start on this machine. Libraries differ in which spelling they read.
_direct = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "127.0.0.1").split(",")
if {"*", "127.0.0.1"}.isdisjoint(_direct):
    _direct.append("127.0.0.1")
os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(_direct)

# The commands print these themselves, once and without a line of source.
warnings.filterwarnings("ignore", category=RadplWarning)
