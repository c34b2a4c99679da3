"""Finished fits on disk, so that a run that was stopped, or that changed elsewhere, does not repeat them.

docs/operations.md says why this is not Prefect's result cache.
"""

import json
from dataclasses import asdict, dataclass
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from sklearn.base import BaseEstimator

from flows.run.sources import method_digest, steps_digest
from radpl._utils.atomic import write_bytes, write_text
from radpl._utils.checks import arguments
from radpl._utils.digest import digest
from radpl._utils.limits import ARCHIVE_ERRORS
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import Result
from radpl.evaluation.trial import MODEL_FILE, PICTURES_FILE, Trial
from radpl.features.chains import make_stage
from radpl.storage.versions import Storable


def fit_key(trial: Trial, features: FeatureSet) -> str:
    """Return a hash that changes with the features, with any setting's value, and with the code."""
    raw = [features.provenance.data_digest, features.provenance.features] if trial.corruption else None
    protocol = asdict(trial) | {"settings": None, "atoms": None, "per_split": None}
    estimators = [trial.classifier(), *map(make_stage, trial.per_split)]
    code = [method_digest(trial.method), steps_digest(trial.per_split)]
    return digest(protocol, list(map(_without_defaults, estimators)), features.digest, raw, code)


def _without_defaults(value: Any) -> Any:
    """Describe an estimator by its class and the arguments that differ from their defaults."""
    if not isinstance(value, BaseEstimator):
        return value
    defaults = arguments(type(value))
    changed = {
        name: _without_defaults(given)
        for name, given in value.get_params(deep=False).items()
        if not _is_same(given, defaults.get(name), is_ours=isinstance(value, Storable))
    }
    return [type(value).__module__, type(value).__qualname__, changed]


def _is_same(given: Any, default: Any, *, is_ours: bool) -> bool:
    """Compare two values. Another package's estimator may read 1 as a count and 1.0 as a share."""
    is_whole_float = is_ours and isinstance(default, float) and given == default
    return is_whole_float or digest(given) == digest(default)


@dataclass(frozen=True)
class FitStore:
    """A folder of finished fits, each stored under its key."""

    folder: Path

    def put(self, key: str, result: Result) -> None:
        for name, content in result.files.items():
            write_bytes(self.path(key, name), content)
        # Written last: a fit counts as finished once this file exists.
        write_text(self.path(key, "json"), json.dumps(vars(result) | {"files": list(result.files)}, default=str))

    def get(self, key: str, *, with_model: bool = False) -> Result | None:
        """Return the stored result, or None if it is missing, damaged or a failure, so that the fit runs again."""
        try:
            stored = json.loads(self.path(key, "json").read_bytes())
            names = [name for name in stored.pop("files") if name == PICTURES_FILE]
            if with_model:
                names.append(MODEL_FILE)
            result = Result(**stored, files={name: self.path(key, name).read_bytes() for name in names})
            is_whole = all(ZipFile(BytesIO(content)).testzip() is None for content in result.files.values())
        except (*ARCHIVE_ERRORS, ValueError, KeyError, TypeError):
            return None
        return result if is_whole and not result.error else None

    def drop_models(self, keys: list[str]) -> None:
        """Delete the saved models of these fits, once MLflow has them."""
        for key in keys:
            self.path(key, MODEL_FILE).unlink(missing_ok=True)

    def mark_finished(self, plan_key: str) -> None:
        """Note that every fit of an experiment or a study has been stored."""
        write_text(self.path(plan_key, "finished"), "")

    def is_finished(self, plan_key: str) -> bool:
        return self.path(plan_key, "finished").exists()

    def path(self, key: str, suffix: str) -> Path:
        return self.folder / f"{key}.{suffix}"
