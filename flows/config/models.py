"""Checks of the section `models` that its schema cannot make."""

from pathlib import PurePosixPath

from flows.config.schema import ModelEntry, Params, check_registration
from radpl.errors import RadplError, at, unknown_name
from radpl.estimators.tuning import grid_points
from radpl.evaluation.tasks import task_of
from radpl.features.chains import make_stage
from radpl.features.imported import are_storable
from radpl.model.files import is_storable
from radpl.model.heads import head_of
from radpl.model.training import takes_pile


def check_models(params: Params) -> None:
    for name, entry in params.models.items():
        with at("models", name):
            _check_data(entry, params)
            _check_method(entry)
            _check_address(f"{name}@{entry.alias}")


def _check_data(entry: ModelEntry, params: Params) -> None:
    for name in entry.datasets:
        if name not in params.datasets:
            raise RadplError(unknown_name("data set", name, params.datasets))
    if entry.holdout == entry.dataset:
        raise RadplError("the holdout is the training set itself; give a share such as 0.2, or another data set")
    for key, path in (("inbox", entry.inbox), ("unlabelled", entry.unlabelled)):
        if path and any(PurePosixPath(path).is_relative_to(f"data/{name}") for name in entry.datasets):
            raise RadplError(f"{key}: {path} lies within a labelled set, where it would be read as a class")


def _check_method(entry: ModelEntry) -> None:
    method = entry.method_entry
    if method.splits:
        raise RadplError("method: splits belongs to an experiment; a model has a `holdout`")
    classifier = entry.classifier(method.settings)
    if not is_storable(classifier) or not are_storable([make_stage(step) for step in entry.steps or []]):
        raise RadplError("a method or a stage that is named by import path cannot be stored, so it cannot be released")
    if entry.unlabelled and not takes_pile(classifier):
        raise RadplError(f"{entry.method_name} cannot learn from `unlabelled`; radpl-auto and radpl-kernel can")
    task_of(classifier).check_plan(entry.steps or [], is_tuned=bool(method.tune))
    if entry.reject:
        with at("reject"):
            head_of(classifier).check_use("rejection")
    if method.tune:
        for settings in grid_points(classifier, None if method.tune is True else method.tune):
            entry.classifier(method.settings | settings)


def _check_address(address: str) -> None:
    try:
        check_registration(address)
    except ValueError as error:
        raise RadplError(f"alias: {error}") from None
