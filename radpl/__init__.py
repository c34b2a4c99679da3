"""Dictionary-pair image classification with scikit-learn's interface."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from radpl.storage.moved import MovedModules

sys.meta_path.append(MovedModules)
# ONNX Runtime and the hub's client read these when they are imported, which may be before any of our networks is run.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")

if TYPE_CHECKING:
    from radpl.datasets import Dataset, load_dataset
    from radpl.errors import CalibrationWarning, ImbalanceWarning, NetworkWarning, RadplError, SignWarning
    from radpl.estimators.anomaly import AnomalyDetector
    from radpl.estimators.auto import AutoRADPL
    from radpl.estimators.kernel import KernelRADPL
    from radpl.estimators.radpl import RADPL
    from radpl.estimators.radpl_cv import RADPLCV
    from radpl.evaluation.splits import GivenSplit, PerClassSplit
    from radpl.model.files import load_model, save_model
    from radpl.model.suggestions import suggest

__all__ = [
    "RADPL",
    "RADPLCV",
    "AnomalyDetector",
    "AutoRADPL",
    "CalibrationWarning",
    "Dataset",
    "GivenSplit",
    "ImbalanceWarning",
    "KernelRADPL",
    "NetworkWarning",
    "PerClassSplit",
    "RadplError",
    "SignWarning",
    "load_dataset",
    "load_model",
    "save_model",
    "suggest",
]

# Resolved on first use, so that the command line starts without scikit-learn.
_HOMES = {
    "RADPL": "estimators.radpl",
    "RADPLCV": "estimators.radpl_cv",
    "KernelRADPL": "estimators.kernel",
    "AutoRADPL": "estimators.auto",
    "AnomalyDetector": "estimators.anomaly",
    "SignWarning": "errors",
    "CalibrationWarning": "errors",
    "ImbalanceWarning": "errors",
    "NetworkWarning": "errors",
    "GivenSplit": "evaluation.splits",
    "PerClassSplit": "evaluation.splits",
    "Dataset": "datasets",
    "load_dataset": "datasets",
    "RadplError": "errors",
    "load_model": "model.files",
    "save_model": "model.files",
    "suggest": "model.suggestions",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'radpl' has no attribute {name!r}")
    return getattr(import_module(f"radpl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
