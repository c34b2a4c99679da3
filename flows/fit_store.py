"""Finished fits on disk, so that a run that was stopped, or that changed elsewhere, does not repeat them."""

import inspect
import json
import sys
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from radpl._utils.atomic import write_bytes, write_text
from radpl._utils.digest import code_digest, digest, files_digest
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.trial import MODEL_FILE, PICTURES_FILE, Outcome, Trial
from radpl.features import Embedding
from radpl.features.networks.files import network_digest
from radpl.features.recipes import make_stage
from radpl.methods import find_method


def fit_key(trial: Trial, features: FeatureSet) -> str:
    """Changes with the data, with any setting, and with the code."""
    raw = [features.provenance.data_digest, features.provenance.features] if trial.corruption else None
    stages = map(make_stage, trial.per_split)
    networks = [
        network_digest(Path(stage.model).expanduser())
        for stage in stages
        if isinstance(stage, Embedding) and stage.model
    ]
    return digest(asdict(trial), features.digest, raw, code_digest(), _source_digest(trial.method), networks)


@cache
def _source_digest(method: str) -> list[str]:
    """Of the files that define a classifier and its bases, which for an import path lie outside this package."""
    modules = {cls.__module__ for cls in inspect.getmro(find_method(method).estimator)}
    files = [getattr(sys.modules[name], "__file__", None) for name in sorted(modules)]
    return [files_digest(Path(file)) for file in files if file]


@dataclass(frozen=True)
class FitStore:
    folder: Path

    def put(self, key: str, outcome: Outcome) -> None:
        for name, content in outcome.files.items():
            write_bytes(self.path(key, name), content)
        # Written last: a fit counts as finished once this file exists.
        write_text(self.path(key, "json"), json.dumps(vars(outcome) | {"files": list(outcome.files)}, default=str))

    def get(self, key: str, *, with_model: bool = False) -> Outcome | None:
        """The outcome, if it is here whole. Failures are tried again."""
        try:
            stored = json.loads(self.path(key, "json").read_bytes())
            names = [name for name in stored.pop("files") if name == PICTURES_FILE] + [MODEL_FILE] * with_model
            outcome = Outcome(**stored, files={name: self.path(key, name).read_bytes() for name in names})
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        return None if outcome.error else outcome

    def drop_model(self, key: str) -> None:
        """MLflow holds it now."""
        self.path(key, MODEL_FILE).unlink(missing_ok=True)

    def path(self, key: str, suffix: str) -> Path:
        return self.folder / f"{key}.{suffix}"
