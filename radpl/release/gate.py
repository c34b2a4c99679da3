"""The gate: the objections that hold a new version back, and the verdict that follows from them."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from radpl.datasets.class_names import spelled_alike
from radpl.datasets.dataset import listed
from radpl.model import Model
from radpl.release.changes import the_classes
from radpl.release.contenders import Challenger, Champion, record_of
from radpl.release.contest import ENOUGH_SAMPLES, PREVIOUS, Contest
from radpl.solvers.scores.accuracy import HeldOutAccuracy
from radpl.storage.record import Verdict

#: Fewer changed labels in a class are always taken for corrections.
MANY_LABELS = 4
#: Once this share of all labels has changed, any fall holds a version back.
MANY_CHANGED_SHARE = 0.2
CHECK_THE_LABELS = "Check the labels; `radpl fit DATA --report PAGE.html` shows those that look wrong"


@dataclass(frozen=True)
class Requirements:
    """What an entry of `models` asks for, beyond being no worse than the champion."""

    min_accuracy: float | None = None
    #: For every class, or by the name of a class.
    min_class_accuracy: float | Mapping[str, float] | None = None
    drop_classes: Sequence[str] = ()


class Objection(NamedTuple):
    reason: str
    advice: str


def judged(challenger: Challenger, champion: Champion | None, requirements: Requirements) -> Model:
    """Return the challenger's model with the verdict in its record, and the baseline for the versions after it.

    A version that is held back sets its own baseline, as only a person's choice can make it the champion.
    """
    contest = Contest(challenger, champion) if champion else None
    verdict = _verdict(challenger, contest, requirements)
    baseline = contest.next_baseline() if contest and verdict.is_released else challenger.own_baseline
    return challenger.model.recording(replace(challenger.record, verdict=verdict, baseline=baseline))


def verdict_of(model: Model) -> Verdict:
    """Return the verdict of a model that has been ``judged``."""
    verdict = record_of(model).verdict
    assert verdict is not None
    return verdict


def _verdict(challenger: Challenger, contest: Contest | None, requirements: Requirements) -> Verdict:
    changes = contest.changes.lines() if contest else []
    held_out_labels = challenger.held_out.holdout.labels if challenger.held_out else []
    warnings = challenger.task.holdout_warnings(held_out_labels) + _small_holdout(challenger, contest)
    if objection := next(_objections(challenger, contest, requirements), None):
        return Verdict(False, objection.reason, warnings, changes, objection.advice)
    if contest:
        return Verdict(True, f"it scores {contest.with_champion[0]}", warnings, changes)
    if measurements := challenger.record.measurements:
        return Verdict(True, f"it is the first release, and scores {measurements[0]}", warnings)
    return Verdict(True, "it is the first release; too few samples have a person's label to measure it", warnings)


def _objections(challenger: Challenger, contest: Contest | None, requirements: Requirements) -> Iterator[Objection]:
    """Yield each reason to hold the challenger back. A cause in the data comes before its effect on the accuracy."""
    yield from _one_class_spelled_twice(challenger.model, contest.champion.model if contest else None)
    if contest:
        yield from _lost_classes(contest, requirements.drop_classes)
        yield from _falls(contest)
    if contest and not contest.is_clearly_better:
        yield from _relabelled_classes(contest)
        yield from _swapped_classes(contest)
        yield from _relabelled_for_the_worse(contest)
    if contest is None or not contest.champion.measurements:
        yield from _near_chance(challenger)
    if requirements.min_accuracy:
        yield from _below_min_accuracy(challenger, requirements.min_accuracy)
    if requirements.min_class_accuracy:
        yield from _below_min_class_accuracy(challenger, requirements.min_class_accuracy)


def _one_class_spelled_twice(challenger: Model, champion: Model | None) -> Iterator[Objection]:
    """Find classes whose names differ only in spelling, unless the champion has them all already."""
    accepted = set(champion.classes_.astype(str)) if champion else set()
    for names in spelled_alike(challenger.classes_.astype(str).tolist()):
        if not accepted.issuperset(names):
            reason = f"{the_classes(names)} look like {len(names)} spellings of one name"
            yield Objection(reason, "Put their samples into one class")


def _lost_classes(contest: Contest, drop_classes: Sequence[str]) -> Iterator[Objection]:
    if lost := [name for name in contest.changes.lost_classes if name not in drop_classes]:
        n_classes = len(contest.champion.model.classes_)
        setting = f"drop_classes: {json.dumps([*drop_classes, *lost], ensure_ascii=False)}"
        yield Objection(
            f"it lacks {len(lost)} of the {n_classes} classes of {PREVIOUS}: {listed(lost)}",
            f"Put the samples back under that label, or allow the loss with `{setting}` in an entry under `models`",
        )


def _falls(contest: Contest) -> Iterator[Objection]:
    if not contest.with_champion:
        advice = "Give more samples a person's label, so that some can be held out"
        yield Objection(f"nothing is known by which to compare it with {PREVIOUS}", advice)
    for comparisons in (contest.with_champion, contest.with_baseline):
        if falls := [each for each in comparisons if each.is_fall]:
            worst = min(falls, key=lambda each: each.p_value)
            reason = f"it scores {worst}, a fall that chance does not explain (p = {worst.p_value:.1g})"
            yield Objection(reason, "Undo the change to the data or the settings, or correct the labels")


def _relabelled_classes(contest: Contest) -> Iterator[Objection]:
    """Find a class that has lost most of its samples to others. A holdout has too few of one class to show that."""
    changes = contest.changes
    sizes = changes.class_sizes
    for name, count in Counter(old for old, _ in changes.moves.elements()).most_common():
        if _is_most(count, sizes[name]) and name not in changes.lost_classes:
            reason = f"{count} of the {sizes[name]} samples of {the_classes([name])} have another label"
            yield Objection(f"{reason}, which is more than a correction", "Move them back")


def _swapped_classes(contest: Contest) -> Iterator[Objection]:
    """Find classes whose new samples the champion takes for each other's. No old sample need be left to show it."""
    pairs = contest.predictions_for_new_samples()
    sizes = Counter(label for label, _ in pairs.elements())
    taken_for = {
        label: given for (label, given), count in pairs.items() if label != given and _is_most(count, sizes[label])
    }
    for label in taken_for:
        chain = [label]
        while chain[-1] in taken_for and taken_for[chain[-1]] not in chain:
            chain.append(taken_for[chain[-1]])
        if taken_for.get(chain[-1]) == label:
            count, total = sum(pairs[name, taken_for[name]] for name in chain), sum(sizes[name] for name in chain)
            reason = f"{the_classes(chain)} look swapped: {PREVIOUS} takes {count} of {total} new samples of these"
            yield Objection(f"{reason} for one another", "Give the classes their names back")


def _relabelled_for_the_worse(contest: Contest) -> Iterator[Objection]:
    """Object to any fall in accuracy after many labels have changed.

    Corrections make labels easier to learn, and in a small set even a large fall may not be significant.
    """
    comparison = contest.with_baselines_records
    if contest.relabelled_share > MANY_CHANGED_SHARE and comparison and comparison.gain < 0:
        reason = f"{contest.relabelled_share:.0%} of the labels have changed, and it scores less: {comparison}"
        yield Objection(reason, CHECK_THE_LABELS)


def _is_most(count: int, total: int) -> bool:
    return count >= MANY_LABELS and count > total / 2


def _near_chance(challenger: Challenger) -> Iterator[Objection]:
    parts = list(filter(None, [challenger.holdout_accuracy, challenger.findings.accuracy]))
    if not parts:
        return
    sizes = [part.n_samples for part in parts]
    pooled = HeldOutAccuracy(
        accuracy=float(np.average([part.accuracy for part in parts], weights=sizes)),
        balanced=float(np.average([part.balanced for part in parts], weights=sizes)),
        n_classes=parts[0].n_classes,
        n_samples=sum(sizes),
        n_independent=sum(part.n_independent for part in parts),
    )
    if pooled.is_near_chance:
        figure = f"{pooled.balanced:.1%} as a mean over the classes, on {pooled.n_samples} samples"
        reason = f"it is near chance: it scores {figure}, where guessing scores {pooled.chance:.1%}"
        yield Objection(reason, f"{CHECK_THE_LABELS}. If they are right, label more samples or try another method")


def _below_min_accuracy(challenger: Challenger, floor: float) -> Iterator[Objection]:
    if (measured := challenger.holdout_measurement) is None:
        yield Objection("no sample is held out to show that it reaches min_accuracy", "Add samples, or raise `holdout`")
    elif measured.accuracy < floor:
        reason = f"it scores {measured}, below the min_accuracy of {floor:.1%}"
        yield Objection(reason, "Add samples or correct their labels, or lower `min_accuracy`")


def _below_min_class_accuracy(challenger: Challenger, setting: float | Mapping[str, float]) -> Iterator[Objection]:
    classes = challenger.model.classes_.astype(str).tolist()
    floors = setting if isinstance(setting, Mapping) else dict.fromkeys(classes, setting)
    labels = np.array(challenger.held_out.holdout.labels if challenger.held_out else [], str)
    for name, floor in floors.items():
        is_right, title = challenger.is_right[labels == name], the_classes([name])
        if name not in classes:
            yield Objection(f"min_class_accuracy names {title}, which it lacks", f"Its classes are {listed(classes)}")
        elif floor and not len(is_right):
            reason = f"no sample of {title} is held out to show that it reaches min_class_accuracy"
            yield Objection(reason, "Add samples to that class, or raise `holdout`")
        elif floor and is_right.mean() < floor:
            figure = f"{is_right.mean():.1%} on {len(is_right)} held-out samples"
            reason = f"{title} scores {figure}, below the min_class_accuracy of {floor:.1%}"
            yield Objection(reason, "Add samples to that class or correct its labels, or lower `min_class_accuracy`")


def _small_holdout(challenger: Challenger, contest: Contest | None) -> list[str]:
    measured = challenger.holdout_measurement
    n_own = measured.n_independent if measured else 0
    n_compared = contest.n_compared if contest else n_own
    if challenger.evaluation_set is None or n_compared >= ENOUGH_SAMPLES:
        return []
    return [
        f"the holdout is too small to tell a fall from chance, unless it is a large one: it has {n_compared} distinct "
        f"samples, and needs {ENOUGH_SAMPLES}; add samples, or raise `holdout`"
    ]
