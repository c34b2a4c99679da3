"""From the state that an earlier release stored to today's. No other module knows what an old estimator lacks.

Version 1 kept every array as an attribute of the estimator, and values as dictionaries. Version 2 knew one
pretrained network, and so did not name it. Version 3 did not say which samples a kernel's landmarks are. Version 4
took a caller's arrays for pixels or random faces on any scale.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from radpl._utils.values import VALUES, Value
from radpl.images.intake import Intake
from radpl.images.scale import FLOATS, INTEGERS, Scale
from radpl.solvers.kernel.choice import Choice
from radpl.solvers.kernel.gaussians import Gaussian, Kernel, Term, Whitener
from radpl.solvers.kernel.pair import KernelPair
from radpl.solvers.pair.linear import LinearPair
from radpl.solvers.robust.occlusion import ImageModel
from radpl.solvers.scores.calibration import Calibration, Softmax, Variation
from radpl.storage.training_set import TrainingSet
from radpl.storage.versions import is_state

State = dict[str, Any]
#: What a pickle holds beside the fitted state, and the values now work out for themselves.
DERIVED = ("_starts", "_exact", "_rough", "_rough_error", "_filters", "_blocks")


def upgrade(cls: type, state: State, version: int) -> None:
    """Change ``state`` in place, by the step of each of our classes that ``cls`` is or derives from."""
    if not any(map(is_state, state)):
        return
    ours = {base.__name__ for base in cls.__mro__ if base.__module__.startswith("radpl.")}
    from_4 = STEPS_FROM_4 if version > 1 else {}  # version 1 kept no scale to go by
    for steps in (STEPS_FROM_1, STEPS_FROM_2, STEPS_FROM_3, from_4)[version - 1 :]:
        for name, step in steps.items():
            if name in ours:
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
    """Arrays were taken with the values that they came with, and no scale was kept for files."""
    shape, are_pictures = state.pop("image_shape_"), state.pop("saw_pictures_", False)
    state["intake_"] = Intake(tuple(shape), Scale(), are_pictures, has_colour=False) if shape else None


def _network_intake(state: State) -> None:
    """Floats up to 1 were multiplied, and deeper arrays left for the network's input to stretch."""
    if intake := state["intake_"]:
        state["intake_"] = replace(intake, scale=Scale({INTEGERS: 255, FLOATS: 255}, scales_arrays=True))


def _illumination(state: State) -> None:
    state["intake_"] = replace(state["intake_"], scale=Scale(scales_arrays=state.pop("rescales_", False)))


def _auto(state: State) -> None:
    _intake(state)
    _network_intake(state)


#: A base class comes before those that derive from it.
STEPS_FROM_1 = {
    "Classifier": _classifier,
    "ScoredPair": _scored_pair,
    "DictionaryPair": _linear_pair,
    "RADPL": _radpl,
    "KernelRADPL": _kernel_pair,
    "AutoRADPL": _auto,
    "KernelRidge": _kernel,
    "RbfSVM": _kernel,
    "Logistic": _logistic,
    "ImageStage": _intake,
    "Embedding": _network_intake,
    "Candidates": _network_intake,
    "Illumination": _illumination,
}


def _efficientnet() -> Value:
    """By its name in files, as the networks build on this module."""
    return VALUES["EfficientNet"]()


def _candidates(state: State) -> None:
    state["pretrained_"] = _efficientnet()


def _auto_network(state: State) -> None:
    state["pretrained_"] = _efficientnet() if state["intake_"] else None


def _embedding(state: State) -> None:
    """Every map was pooled as that of a square image is, and the classifier behind it expects those features."""
    state["pretrained_"] = None if state["model_path_"] else _efficientnet()
    state["map_proportions_"], state["n_tokens_"] = (1, 1), None


STEPS_FROM_2 = {"AutoRADPL": _auto_network, "Candidates": _candidates, "Embedding": _embedding}


def _landmark_rows(state: State) -> None:
    """They can be told only where every sample is a landmark."""
    labels = state.get("training_classes_", np.empty(0))
    by_class = np.argsort(labels, kind="stable")[np.sum(labels < 0) :]
    state["landmark_rows_"] = by_class if len(by_class) == len(state["pair_"].landmarks) else None


STEPS_FROM_3 = {"KernelRADPL": _landmark_rows}


def _training_white(state: State) -> None:
    """Only bytes, files and floats up to 1 tell their scale; other arrays may have been on any."""
    intake = state["intake_"]
    white = intake.scale.array_white
    is_known = white == 1 or (white == 255 and FLOATS not in intake.scale.whites)
    if is_known and intake.shape[0] > 1:
        state["intake_"] = replace(intake, scale=replace(intake.scale, training_white=white))


STEPS_FROM_4 = {"Pixels": _training_white, "RandomFaces": _training_white}


def upgrade_candidate_rows(state: State) -> State:
    """The arguments of ``CandidateRows.of``, for what ``Candidates.marked`` returned."""
    fitted = {"image_shape_": state["image_shape"], "saw_pictures_": state["are_pictures"]}
    _auto(fitted)
    return {"values": state["values"], "names": state["names"], "intake": fitted["intake_"]}
