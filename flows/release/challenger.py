"""Training the model of an entry under `models`, and measuring it on the entry's holdout."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator

from flows._utils.console import say
from flows.config.network_choice import runs_network
from flows.release.target import KEY, Target
from flows.run.new_samples import read_unlabelled_for
from flows.tracking.registry import number_of
from flows.workspace.lineage import lineage_of
from radpl.datasets import Dataset
from radpl.datasets.combine import for_training
from radpl.errors import RadplError
from radpl.evaluation.splits import GivenSplit
from radpl.evaluation.tasks import task_of_method
from radpl.features.networks.catalog import resolve_network
from radpl.features.networks.efficientnet import EFFICIENTNET
from radpl.images.subsets import digests_of
from radpl.model.training import Recipe, train_on, usual_steps
from radpl.release.contenders import Challenger
from radpl.release.division import Division
from radpl.storage.record import Record
from radpl.storage.training_set import TrainingSet


def train_challenger(target: Target) -> Challenger:
    entry, task = target.entry, task_of_method(target.entry.method_name)
    dataset = for_training(_read(target, entry.dataset), _read_options(target, entry.dataset), say)
    classifier = _classifier(target, dataset)
    if isinstance(entry.holdout, str):
        division = Division.of_two(dataset, _read(target, entry.holdout), entry.holdout, classifier)
    elif task.keeps_test_part and dataset.has_own_split:
        train, test = next(GivenSplit(dataset.parts).split(groups=dataset.groups))
        division = Division.of_two(
            dataset.subset(train), dataset.subset(test), f"{entry.dataset}'s test part", classifier
        )
    else:
        division = Division.by_content(dataset, entry.holdout, classifier, _earlier_training_sets(target))
    say(f"{target.name}: {division.summary()}")
    pile = _pile(target, dataset, division)
    steps = usual_steps(classifier, dataset) if entry.steps is None else entry.steps
    findings = task.findings(train_on(division.training, Recipe(classifier, steps, entry.method_entry.tune), pile))
    record = Record(
        lineage=lineage_of(target.workspace, target.inputs.paths),
        pile_digests=[] if pile is None else digests_of(pile),
        n_unused_guesses=division.n_unused_guesses,
    )
    return Challenger.of(findings, division.evaluation_set, record)


def _read_options(target: Target, name: str) -> dict[str, Any]:
    return target.inputs.params.datasets[name].read_options


def _read(target: Target, name: str) -> Dataset:
    path, options = Path(os.path.relpath(target.workspace.data / name)), _read_options(target, name)
    return task_of_method(target.entry.method_name).read_to_train([path], options, say)


def _earlier_training_sets(target: Target) -> list[TrainingSet]:
    """Return the training sets of the champion and of the newest version that was judged, in that order."""
    judged = [number_of(version) for version in target.registry.versions() if KEY in version.tags]
    champion = target.champion()
    models = [target.registry.model(champion)] if champion else []
    if judged and judged[0] != champion:
        with suppress(RadplError):  # the files of a version that is not in use may have been deleted
            models.append(target.registry.model(judged[0]))
    return [model.trained_on for model in models if model.trained_on]


def _classifier(target: Target, dataset: Dataset) -> BaseEstimator:
    """Build the entry's classifier. A release never falls back to another network, since nobody may be watching."""
    entry, settings = target.entry, target.entry.method_entry.settings
    needs_default = not settings.get("network") and runs_network(entry.method_name, settings, entry.steps)
    if dataset.images is None or not needs_default:
        return entry.classifier(settings)
    try:
        network = resolve_network(None)
    except RadplError as error:
        raise RadplError(f"{error}: `method: {{{entry.method_name}: {{network: {EFFICIENTNET.name}}}}}`") from error
    return entry.classifier(settings | {"network": network.name})


def _pile(target: Target, dataset: Dataset, division: Division) -> Any:
    """Return the entry's unlabelled samples without the held-out ones, or None if there are none."""
    if (path := target.inputs.pile) is None:
        return None
    pile = division.without_holdout(read_unlabelled_for(dataset, path, _read_options(target, target.entry.dataset)))
    return pile if len(pile) else None
