"""Upgrades from the state that an earlier release stored. No other module knows what an old estimator lacks.

- Version 1 kept every array as an attribute of the estimator, and values as dictionaries.
- Version 2 had only one pretrained network, and so did not name it.
- Version 3 did not record which training samples are a kernel's landmarks.
- Version 4 did not bring a caller's arrays to the training scale, in ``Pixels`` and ``RandomFaces``.
- Version 5 meant EfficientNet where ``Embedding`` or ``Candidates`` named no network.
- Version 6 had only fixed weights and Eq. 24, and so did not record the settings that ``RADPL`` used.
- Version 7 had no joined networks, none on PyTorch, and no text. It lacks only values that have a default.

Each step is listed under the import path of its class. The path is imported when the step is needed, so renaming or
moving a class without updating its path raises an error, and cannot silently skip the upgrade.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from radpl._utils.values import VALUES, Value
from radpl.images.intake import Intake
from radpl.images.scale import FLOATS, INTEGERS, Scale
from radpl.solvers.kernel.choice import Choice
from radpl.solvers.kernel.gaussians import Gaussian, Kernel, Term, Whitener
from radpl.solvers.kernel.pair import KernelPair
from radpl.solvers.pair.defaults import default_lam
from radpl.solvers.pair.linear import LinearPair
from radpl.solvers.robust.occlusion import ImageModel
from radpl.solvers.scores.calibration import Calibration, Softmax, Variation
from radpl.storage.training_set import TrainingSet
from radpl.storage.versions import VERSION, is_state

State = dict[str, Any]
#: The steps from one version to the next, by the import path of the class that each one upgrades.
Steps = dict[str, Callable[[State], None]]
#: Derived attributes in old pickles. They are dropped, since today's classes compute them when they are loaded.
DERIVED = ("_starts", "_exact", "_rough", "_rough_error", "_filters", "_blocks")


def upgrade(cls: type, state: State, version: int) -> None:
    """Bring the state of a fitted estimator up to date in place, with the steps for ``cls`` and for its bases."""
    if not any(map(is_state, state)):
        return
    for old_version in range(version, VERSION):
        if version == 1 and old_version == 4:  # this step needs the scale of training, which version 1 did not keep
            continue
        for path, step in STEPS[old_version].items():
            if issubclass(cls, resolve_name(path)):
                step(state)


def _classifier(state: State) -> None:
    if columns := state.pop("input_columns_", None):
        state["trained_on_"] = TrainingSet(columns=columns)


def _scored_pair(state: State) -> None:
    for name in (*DERIVED, "objective_", "n_iter_"):
        state.pop(name, None)
    state.setdefault("class_offsets_", None)
    if old := state.pop("calibration_", None):
        softmax, variation = Softmax(**old["softmax"]), Variation(**old["variation"])
        state["scorer_"] = Calibration(softmax, old["residuals"], variation, old["n_held_out"])


def _linear_pair(state: State) -> None:
    arrays = [state.pop(name) for name in ("synthesis_", "analysis_", "atom_classes_", "codes_", "objective_terms_")]
    arrays += [state.pop("neighbour_kernels_", []), state.pop("class_means_", None)]
    state["pair_"] = LinearPair(*arrays)


def _radpl(state: State) -> None:
    old = state.get("image_model_")
    state["image_model_"] = ImageModel(**old) if old else None


def _kernel(state: State) -> None:
    for name in ("_kernel", "_landmarks"):
        state.pop(name, None)
    terms = [Gaussian(**old | {"whitener": Whitener(**old["whitener"])}) for old in state["kernel_"]]
    state["kernel_"] = Kernel(terms)


def _kernel_pair(state: State) -> None:
    _kernel(state)
    chosen, terms = state.pop("best_params_"), []
    for block, gaussian in zip(state.pop("features_", None) or [None], state["kernel_"].terms, strict=True):
        prefix = f"{block}." if block else ""
        terms.append(
            Term(chosen[f"{prefix}whitening"], chosen[f"{prefix}gamma"], gaussian.columns, gaussian.weight, block)
        )
    state["choice_"] = Choice(terms, state.pop("candidates_"), state.pop("loo_accuracy_"), state.pop("n_judged_"))
    del state["atom_classes_"]
    arrays = [state.pop(name) for name in ("kernel_", "landmarks_", "atoms_", "filters_", "objective_terms_")]
    state["pair_"] = KernelPair(*arrays)


def _logistic(state: State) -> None:
    state["whitener_"] = Whitener(**state["whitener_"])


def _intake(state: State) -> None:
    """Describe the inputs as version 1 took them: arrays were never rescaled, and no scale was kept for files."""
    shape, are_pictures = state.pop("image_shape_"), state.pop("saw_pictures_", False)
    state["intake_"] = Intake(tuple(shape), Scale(), are_pictures, has_colour=False) if shape else None


def _network_intake(state: State) -> None:
    """Keep version 1's scaling for networks: floats up to 1 are multiplied by 255, and the network stretches others."""
    if intake := state["intake_"]:
        state["intake_"] = replace(intake, scale=Scale({INTEGERS: 255, FLOATS: 255}, scales_arrays=True))


def _illumination(state: State) -> None:
    state["intake_"] = replace(state["intake_"], scale=Scale(scales_arrays=state.pop("rescales_", False)))


def _auto(state: State) -> None:
    _intake(state)
    _network_intake(state)


#: A base class comes before those that derive from it.
STEPS_FROM_1: Steps = {
    "radpl.base:Classifier": _classifier,
    "radpl.estimators.scored:ScoredPair": _scored_pair,
    "radpl.estimators.pair:DictionaryPair": _linear_pair,
    "radpl:RADPL": _radpl,
    "radpl:KernelRADPL": _kernel_pair,
    "radpl:AutoRADPL": _auto,
    "radpl.baselines:KernelRidge": _kernel,
    "radpl.baselines:RbfSVM": _kernel,
    "radpl.baselines:Logistic": _logistic,
    "radpl.features.stage:ImageStage": _intake,
    "radpl.features:Embedding": _network_intake,
    "radpl.features:Candidates": _network_intake,
    "radpl.features:Illumination": _illumination,
}


def _efficientnet() -> Value:
    """Return EfficientNet. It is looked up by its stored name, because the networks are in a higher layer."""
    return VALUES["EfficientNet"]()


def _candidates(state: State) -> None:
    state["pretrained_"] = _efficientnet()


def _auto_network(state: State) -> None:
    state["pretrained_"] = _efficientnet() if state["intake_"] else None


def _embedding(state: State) -> None:
    """Keep pooling every feature map as if the image were square, since the stored classifier expects that."""
    state["pretrained_"] = None if state["model_path_"] else _efficientnet()
    state["map_proportions_"], state["n_tokens_"] = (1, 1), None


STEPS_FROM_2: Steps = {
    "radpl:AutoRADPL": _auto_network,
    "radpl.features:Candidates": _candidates,
    "radpl.features:Embedding": _embedding,
}


def _landmark_rows(state: State) -> None:
    """Recover which training samples are the landmarks. That is possible only if all of them are."""
    labels = state.get("training_classes_", np.empty(0))
    by_class = np.argsort(labels, kind="stable")[np.sum(labels < 0) :]
    state["landmark_rows_"] = by_class if len(by_class) == len(state["pair_"].landmarks) else None


STEPS_FROM_3: Steps = {"radpl:KernelRADPL": _landmark_rows}


def _training_white(state: State) -> None:
    """Record the value of white in training, if it is known. It is known only for bytes, files and floats up to 1."""
    intake = state["intake_"]
    white = intake.scale.array_white
    is_known = white == 1 or (white == 255 and FLOATS not in intake.scale.whites)
    if is_known and intake.shape[0] > 1:
        state["intake_"] = replace(intake, scale=replace(intake.scale, training_white=white))


STEPS_FROM_4: Steps = {"radpl.features:Pixels": _training_white, "radpl.features:RandomFaces": _training_white}


def _name_efficientnet(setting: str, state: State) -> None:
    """Name the network of a stage that may have relied on the old default, so that a new fit uses the same one."""
    if state["pretrained_"] == _efficientnet():
        state[setting] = state["pretrained_"].name


STEPS_FROM_5: Steps = {
    "radpl.features:Embedding": partial(_name_efficientnet, "model"),
    "radpl.features:Candidates": partial(_name_efficientnet, "network"),
}


def _radpl_settings(state: State) -> None:
    """Record the settings of the fit. Its λ was set for each class, and the largest class's stands for them all."""
    names = ("alpha", "beta", "lam", "atom_length", "smoothing", "filter_smoothing")
    settings = {name: state[name] for name in names} | state.get("best_params_", {})
    if settings["lam"] is None:
        settings["lam"] = default_lam(np.array([codes.shape[1] for codes in state["pair_"].codes]))
    rounds = state["max_iter"] or (20 if state["solver"] == "paper" else 3)
    state["settings_"] = settings | {"ridge": settings["atom_length"], "rule": 0.0, "max_iter": rounds}


STEPS_FROM_6: Steps = {"radpl:RADPL": _radpl_settings}
STEPS = {1: STEPS_FROM_1, 2: STEPS_FROM_2, 3: STEPS_FROM_3, 4: STEPS_FROM_4, 5: STEPS_FROM_5, 6: STEPS_FROM_6, 7: {}}


def upgrade_candidate_rows(state: State) -> State:
    """Upgrade the state of a ``CandidateRows`` that names no network.

    The oldest ones hold whole rows. For those, return the arguments of ``CandidateRows.of``.
    """
    if "values" in state:
        fitted = {"image_shape_": state["image_shape"], "saw_pictures_": state["are_pictures"]}
        _auto(fitted)
        state = {"values": state["values"], "names": state["names"], "intake": fitted["intake_"]}
    return state | {"network": _efficientnet()}
