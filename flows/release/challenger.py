"""Training an entry's model on one side of its data, and judging it against the champion on the other."""

import os
from dataclasses import dataclass, replace
from typing import Any

from sklearn.base import BaseEstimator

from flows.console import say
from flows.network_choice import settings_with
from flows.new_samples import read_pile_for
from flows.release.kept import KeptSamples
from flows.release.target import KEY, Target
from flows.tracking.registry import number_of
from flows.workspace.lineage import lineage_of
from radpl.datasets import Dataset, load_dataset
from radpl.evaluation.findings import Findings
from radpl.model import Model
from radpl.model_file import model_from_bytes
from radpl.piles import digests_of
from radpl.record import Measurement, Record, Verdict
from radpl.release.division import Division
from radpl.release.gate import Contender, Exam, judge
from radpl.training import Recipe, train_on, usual_steps


@dataclass(frozen=True)
class Challenger:
    findings: Findings
    exam: Exam
    held_out: Measurement | None
    #: All but the verdict.
    record: Record

    def model_with(self, verdict: Verdict | None) -> Model:
        return self.findings.training.model.recording(replace(self.record, verdict=verdict))


def train_challenger(target: Target) -> Challenger:
    entry, earlier = target.entry, _earlier_models(target)
    dataset = _read(target, entry.dataset)
    classifier = _classifier(target, dataset, earlier)
    if isinstance(entry.holdout, str):
        division = Division.of_two(dataset, _read(target, entry.holdout), entry.holdout, classifier)
    else:
        origins = [model.trained_on for model in earlier if model.trained_on]
        division = Division.by_content(dataset, entry.holdout, classifier, origins)
    say(f"{target.name}: {division.summary()}")
    pile = _pile(target, dataset, division)
    steps = usual_steps(classifier, dataset) if entry.steps is None else entry.steps
    findings = Findings.of(train_on(division.training, Recipe(classifier, steps, entry.method_entry.tune), pile))
    held_out = division.exam.measure(findings.training.model)
    record = Record(
        lineage=lineage_of(target.workspace, target.paths),
        measurements=list(filter(None, [held_out, findings.measurement])),
        holdout=division.exam.holdout,
        pile_digests=[] if pile is None else digests_of(pile),
    )
    return Challenger(findings, division.exam, held_out, record)


def judge_challenger(target: Target, challenger: Challenger, champion: int | None) -> Verdict:
    kept = KeptSamples(target.workspace.state / "held-out")
    kept.keep(challenger.exam)
    ours = Contender(challenger.model_with(None), challenger.record.measurements, challenger.exam)
    if champion is None:
        return judge(ours, None, target.entry.min_accuracy)
    with target.loaded(champion) as model:
        theirs = Contender(model, _measurements(target, champion, model), kept.exam_of(model.trained_on))
        return judge(ours, theirs, target.entry.min_accuracy)


def _read(target: Target, name: str) -> Dataset:
    dataset = load_dataset(os.path.relpath(target.workspace.data / name), **target.params.datasets[name].read_options)
    say(f"{name}: {dataset.summary()}")
    return dataset


def _earlier_models(target: Target) -> list[Model]:
    """The champion if it was judged, and then the newest version that was."""
    judged = [number_of(version) for version in target.registry.versions() if KEY in version.tags]
    numbers = dict.fromkeys(number for number in (target.champion(), *judged[:1]) if number in judged)
    return [Model.of(model_from_bytes(target.registry.model_file(number))) for number in numbers if number]


def _classifier(target: Target, dataset: Dataset, earlier: list[Model]) -> BaseEstimator:
    """With no network named it keeps that of the earlier versions, so that a night without the hub changes nothing."""
    entry, settings = target.entry, target.entry.method_entry.settings
    if dataset.images is None:
        return entry.classifier(settings)
    networks = [settings.get("network"), *(getattr(model.classifier, "network", None) for model in earlier)]
    network = next(filter(None, networks), None)
    return entry.classifier(settings_with(network, entry.method_name, settings, entry.steps))


def _pile(target: Target, dataset: Dataset, division: Division) -> Any:
    if target.pile is None:
        return None
    options = target.params.datasets[target.entry.dataset].read_options
    pile = division.without_holdout(read_pile_for(dataset, target.pile, options))
    return pile if len(pile) else None


def _measurements(target: Target, number: int, model: Model) -> list[Measurement]:
    if model.trained_on and model.trained_on.record:
        return model.trained_on.record.measurements
    # An earlier release kept no record. Its run has an accuracy, from about as many samples as it was trained on.
    accuracy, sizes = target.registry.accuracy(target.registry.version(number)), model.classifier.class_sizes_
    if accuracy is None or sizes is None:
        return []
    return [Measurement(accuracy, int(sizes.sum()), int(sizes.sum()), "samples")]
