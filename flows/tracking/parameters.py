"""The parameters of a run, and a name that tells it from the method's other runs."""

from typing import Any

from mlflow.entities import Run

from flows.config.plan import Arm
from radpl._utils.checks import arguments
from radpl._utils.digest import code_digest
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import distinct
from radpl.features.chains import describe, make_stage
from radpl.features.network_user import NetworkUser
from radpl.features.sets import set_names
from radpl.model.methods import classifier_parameters, find_method

#: Parameters that follow from the others, and so do not tell runs apart.
DERIVED = ("features_digest", "fitted_on_whole_set", "method", "network_revision", "network_sha256")
#: A parent run's value for a parameter on which its splits differ.
VARIES = "varies by split"
DIGESTS = {"data_digest": "data", "code_digest": "code"}


def run_parameters(arm: Arm, features: FeatureSet) -> dict[str, Any]:
    """Return the parameters that are known before any fit."""
    trial, source = arm.trials[0], features.provenance
    arguments, left_open = classifier_parameters(trial.classifier(), trial.settings), trial.open_settings()
    settings = {name: value for name, value in arguments.items() if name not in left_open}
    if arm.has_own_features and features.samples.candidates:
        settings["network"] = features.samples.candidates.pretrained_.name
        settings["candidates"] = set_names(arguments["candidates"])
    settings |= network_parameters(features.stages)
    return settings | {
        "method": trial.method,
        "dataset": source.dataset,
        "features": source.features,
        "fitted_on_whole_set": ", ".join(source.fitted_on_whole_set) or "nothing",
        "per_split": describe([make_stage(step) for step in trial.per_split]) if trial.per_split else "nothing",
        "train_per_class": "as given" if trial.given_split else "none" if trial.folds else trial.train_per_class,
        "folds": trial.folds or "none",
        "groups": "kept whole" if source.is_grouped else "none",
        "split_copies": trial.split_copies,
        "splits": len(arm.trials),
        "seed": trial.seed,
        "tune": trial.tune,
        "corruption": trial.corruption or "none",
        "withhold": trial.withhold or "none",
        "pile": trial.pile or "none",
        "data_digest": source.data_digest,
        "features_digest": features.digest,
        "code_digest": code_digest(),
    }


def network_parameters(steps: list[Any]) -> dict[str, str]:
    """Return the revision and the digest of the pretrained network that some fitted steps run, if they run one."""
    users = [step for step in steps if isinstance(step, NetworkUser) and step._networks_in_use]
    return {f"network_{key}": value for key, value in users[0].pretrained_.origin.items()} if users else {}


def shared_parameters(by_split: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the value of each parameter on which all the splits agree, and ``VARIES`` for the others."""
    names = dict.fromkeys(name for parameters in by_split for name in parameters)
    values = {name: distinct(parameters.get(name) for parameters in by_split) for name in names}
    return {name: found[0] if len(found) == 1 else VARIES for name, found in values.items()}


def run_name(arm: Arm, parameters: dict[str, Any], earlier: list[Run]) -> str:
    """Name a run by its method, its non-default settings, and whatever differs from the method's first run."""
    trial = arm.trials[0]
    defaults = arguments(find_method(trial.method).estimator) | find_method(trial.method).settings
    shown = {key: value for key, value in trial.settings.items() if value != defaults.get(key)}
    first = earlier[-1].data.params if earlier else {}
    changed = {key: value for key, value in parameters.items() if first.get(key, str(value)) != str(value)}
    # A setting that is back at its default needs no mention, if the first run's name has its other value.
    named = [key for key in changed if key in defaults and f" {key}=" in earlier[-1].info.run_name]
    shown |= {key: value for key, value in changed.items() if key not in (*DERIVED, *DIGESTS, *named)}
    name = ", ".join([arm.title, *(f"{key}={value}" for key, value in shown.items())])
    if any(run.info.run_name == name for run in earlier):
        name = ", ".join([name, *(f"{short}={changed[key][:6]}" for key, short in DIGESTS.items() if key in changed)])
    return name


def differing_parameters(parents: list[Run]) -> list[str]:
    """Return the parameters that have more than one value among the runs of one method."""
    values: dict[tuple[str, str], set[str]] = {}
    for run in parents:
        for key, value in run.data.params.items():
            values.setdefault((key, run.data.tags["radpl.method"]), set()).add(value)
    return sorted({key for (key, _), found in values.items() if len(found) > 1} - set(DERIVED))
