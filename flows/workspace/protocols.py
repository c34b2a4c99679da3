"""Switching on the experiments of a data set in params.yaml."""

import json
from typing import Any

from flows.config.schema import Params
from flows.config.yaml_files import plain_yaml
from flows.workspace.sweeps import method_entries, spell_out_methods
from radpl.datasets import Dataset
from radpl.datasets.inspection import trains_on_good_alone
from radpl.errors import RadplError
from radpl.evaluation.splits import training_counts
from radpl.features import Candidates
from radpl.features.chains import default_steps, make_stage, stage_class, step_parts
from radpl.features.networks.catalog import NETWORKS, find_network
from radpl.model.methods import ANOMALY, AUTO


def switch_on(document: Any, params: Params, name: str, dataset: Dataset) -> list[str]:
    """Add the set's experiments to params.yaml, and return the lines to tell the user.

    A set with an entry under `protocols` gets those of its experiments that this copy of the data allows. Any other set
    gets a default experiment.
    """
    if name not in params.protocols:
        if any(entry.dataset == name for entry in params.features.values()):
            return []
        if name in params.experiments or name in params.features:
            raise RadplError(f"params.yaml already has an experiment or feature set called {name}; choose another name")
        return _switch_on_default(document, name, dataset)

    protocol, waiting = params.protocols[name], document["protocols"][name]
    started, report = [], []
    for key, experiment in protocol.experiments.items():
        features = (params.features | protocol.features)[experiment.features]
        try:
            if dataset.images is None and not features.accept_features:
                raise RadplError("it needs images, and this copy holds features")
            training_counts(dataset.target, experiment.train_per_class)
        except RadplError as error:
            report.append(f"The experiment {key} stays under `protocols`: {error}.")
            continue
        if experiment.features in waiting.get("features", ()):
            document["features"].setdefault(experiment.features, waiting["features"].pop(experiment.features))
        document["experiments"].setdefault(key, waiting["experiments"].pop(key))
        spell_out_methods(document["experiments"][key])
        started.append(key)
    if not report:
        del document["protocols"][name]
    return [f"Switched on: {', '.join(started) or 'nothing'}.", *report]


def _switch_on_default(document: Any, name: str, dataset: Dataset) -> list[str]:
    """Add an experiment that compares classifiers, or that measures a detector if the training images are all good."""
    is_for_detector = trains_on_good_alone(dataset)
    if is_for_detector and not dataset.has_own_split:
        return [f"{name} gets no experiment, as it has only good images."]
    document["features"][name] = {"dataset": name, "steps": default_steps(dataset)}
    design: dict[str, Any] = {"given_split": True, "methods": method_entries([ANOMALY])}
    if not is_for_detector:
        design = {
            "train_per_class": 0.5,
            "atoms": 15,
            "splits": 10,
            "pictures": True,
            "methods": method_entries([AUTO, "radpl", "dpl"]),
        }
        if dataset.images is not None:
            document["features"].setdefault(f"{name}_candidates", {"dataset": name, "steps": ["candidates"]})
    document["experiments"][name] = {"features": name} | design
    return [f"Switched on the experiment {name}; its settings are in params.yaml."]


def record_network(document: Any, params: Params, name: str, network: str | None) -> list[str]:
    """Write ``network``, if one is given, into the set's `candidates` stages. Return the lines to tell the user.

    The default network is never written down, and is not downloaded here.
    """
    report = []
    for key, entry in document["features"].items():
        if entry["dataset"] != name or (key in params.features and network is None):
            continue
        for index, (stage, settings) in enumerate(map(step_parts, entry.get("steps", []))):
            if stage_class(stage) is not Candidates:
                continue
            if network:
                entry["steps"][index] = {stage: {**settings, "network": network}}
            chosen = network or settings.get("network") or find_network(None).name
            report.append(f"The features {key} come from the network {chosen}.")
    if network and not report:
        return [f"warning: {name} has no stage `candidates` in params.yaml, so --network has no effect"]
    return report


def model_lines(params: Params, name: str, dataset: Dataset) -> str | None:
    """Return the lines to add to params.yaml to train a model on the set, or None if it already has one."""
    if name in params.models or any(name in entry.datasets for entry in params.models.values()):
        return None
    steps = [step for entry in params.features.values() if entry.dataset == name for step in entry.steps]
    networks = [stage.network for stage in map(make_stage, steps) if isinstance(stage, Candidates) and stage.network]
    # JSON is YAML too, and quotes a name that would be read as a number.
    quoted = name if isinstance(plain_yaml().load(name), str) else json.dumps(name)
    lines = [f"  {quoted}:", f"    dataset: {quoted}"]
    if trains_on_good_alone(dataset):
        lines.append(f"    method: {ANOMALY}")
    elif networks:
        network = networks[0] if networks[0] in NETWORKS else json.dumps(networks[0])
        lines.append(f"    method: {{{AUTO}: {{network: {network}}}}}")
    purpose = "To have `dvc repro` train a model on it, and release each version that is no worse, add"
    if params.models:
        return "\n".join([f"{purpose} under `models` in params.yaml:", *lines])
    return "\n".join([f"{purpose} to params.yaml:", "models:", *lines])
