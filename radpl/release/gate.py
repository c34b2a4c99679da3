"""Judging a challenger against the champion, on samples that neither was trained on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.stats import binom, fisher_exact

from radpl.images.given import holds_images
from radpl.model import Model
from radpl.piles import subset
from radpl.record import Holdout, Measurement, Verdict

#: A fall counts if chance gives one as large less often than this.
SIGNIFICANCE = 0.05
#: It takes five lost answers to reach that, which of fewer samples than this is a fall of over 16 points.
ENOUGH_SAMPLES = 30
#: Fewer changed labels in a class are always taken for corrections.
MANY_LABELS = 4


@dataclass(frozen=True)
class Exam:
    holdout: Holdout
    #: Its images or rows.
    samples: Any
    #: A plural noun.
    title: str

    def suits(self, model: Model) -> bool:
        if not self.holdout.digests:
            return False
        if holds_images(self.samples):
            return model.intake is not None
        if self.holdout.columns and model.columns:
            return set(map(str.casefold, model.columns)) <= set(map(str.casefold, self.holdout.columns))
        return self.samples.shape[1] == prod(model.input_shape)

    def is_fair_to(self, model: Model) -> np.ndarray:
        """For each sample, whether the model knows its class, and is known not to have seen it."""
        origin = model.trained_on
        if not (origin and origin.digests and self.suits(model)):
            return np.zeros(len(self.holdout.digests), bool)
        seen = origin.digests + (origin.record.pile_digests if origin.record else [])
        return np.isin(self.holdout.labels, model.classes_.astype(str)) & ~np.isin(self.holdout.digests, seen)

    def marks(self, model: Model, rows: np.ndarray) -> np.ndarray:
        """Whether it labels each of those samples rightly."""
        samples = subset(self.samples, rows)
        if self.holdout.columns and model.columns:
            samples = pd.DataFrame(samples, columns=self.holdout.columns)
        return model.labels(samples).astype(str) == np.take(self.holdout.labels, rows)

    def measure(self, model: Model) -> Measurement | None:
        rows = np.flatnonzero(self.is_fair_to(model))
        if len(rows) == 0:
            return None
        n_independent = len(np.unique(np.take(self.holdout.groups, rows)))
        return Measurement(float(self.marks(model, rows).mean()), len(rows), n_independent, self.title)


@dataclass(frozen=True)
class Comparison:
    challenger: Measurement
    champion_accuracy: float
    #: How often chance gives as large a fall.
    p_value: float

    @classmethod
    def on(cls, exam: Exam | None, challenger: Model, champion: Model) -> Self | None:
        """By the sign test, in which each group has one vote. None if no sample is fair to both."""
        if exam is None:
            return None
        rows = np.flatnonzero(exam.is_fair_to(challenger) & exam.is_fair_to(champion))
        if len(rows) == 0:
            return None
        new, old = exam.marks(challenger, rows), exam.marks(champion, rows)
        groups = np.unique(np.take(exam.holdout.groups, rows), return_inverse=True)[1]
        changes = np.bincount(groups, new.astype(int) - old)
        p_value = binom.sf(np.sum(changes < 0) - 1, np.count_nonzero(changes), 0.5)
        measured = Measurement(float(new.mean()), len(rows), len(changes), exam.title)
        return cls(measured, float(old.mean()), float(p_value))

    @classmethod
    def of_records(cls, challenger: Sequence[Measurement], champion: Sequence[Measurement]) -> Self:
        """Of all that each has been measured on, by Fisher's exact test."""
        new, old = _pooled(challenger), _pooled(champion)
        counts = [(round(each.accuracy * each.n_independent), each.n_independent) for each in (new, old)]
        p_value = fisher_exact([[right, total - right] for right, total in counts], alternative="less").pvalue
        return cls(new, old.accuracy, float(p_value))

    @property
    def is_fall(self) -> bool:
        return self.p_value < SIGNIFICANCE and self.challenger.accuracy < self.champion_accuracy

    def __str__(self) -> str:
        return f"{self.challenger}, against the champion's {self.champion_accuracy:.1%}"


@dataclass(frozen=True)
class Contender:
    model: Model
    #: On its own holdout, and on its training samples where each was left out.
    measurements: list[Measurement]
    #: Its holdout. None for a champion that has none.
    exam: Exam | None


def judge(challenger: Contender, champion: Contender | None, min_accuracy: float | None) -> Verdict:
    assert challenger.exam is not None
    own = challenger.exam.measure(challenger.model)
    if champion is None:
        reason = f"there is no champion to beat, and it scores {own}" if own else "there is no champion to beat"
        verdict = Verdict(True, reason, _too_small(own.n_independent if own else 0))
    else:
        verdict = _compared(challenger, champion)
    if not (verdict.is_released and min_accuracy):
        return verdict
    if own is None:
        return Verdict(False, "no sample is held out to show that it reaches min_accuracy", verdict.warnings)
    if own.accuracy < min_accuracy:
        return Verdict(False, f"it scores {own}, below the min_accuracy of {min_accuracy:.1%}", verdict.warnings)
    return verdict


def _compared(challenger: Contender, champion: Contender) -> Verdict:
    """Shuffled labels spoil the challenger's holdout too, and on that both models tie. The champion's is as it was."""
    now, then = (Comparison.on(each.exam, challenger.model, champion.model) for each in (challenger, champion))
    comparisons = list(filter(None, [now, then]))
    warnings = _too_small(max((each.challenger.n_independent for each in comparisons), default=0))
    needs_records = bool(warnings) or _has_lost_its_holdout(champion.model, then)
    if needs_records and challenger.measurements and champion.measurements:
        comparisons.append(Comparison.of_records(challenger.measurements, champion.measurements))
    if not comparisons:
        return Verdict(False, "nothing is known by which to compare it with the champion", warnings)
    if falls := [each for each in comparisons if each.is_fall]:
        worst = min(falls, key=lambda each: each.p_value)
        return Verdict(False, f"it scores {worst}, a fall that chance does not explain (p = {worst.p_value:.1g})")
    if (exodus := _exodus(challenger.model, champion.model)) and not _is_clearly_better(challenger, champion):
        return Verdict(False, f"{exodus}, which is more than a correction", warnings)
    return Verdict(True, f"it scores {comparisons[0]}", warnings)


def _exodus(challenger: Model, champion: Model) -> str | None:
    """Says so if a class has lost most of its samples to others. A holdout has too few of one class to show that."""
    now = _labels_by_digest(challenger)
    pairs = [(label, now[digest]) for digest, label in _labels_by_digest(champion).items() if digest in now]
    sizes, moved = Counter(old for old, _ in pairs), Counter(old for old, new in pairs if old != new)
    for label, count in moved.most_common():
        if count >= MANY_LABELS and count > sizes[label] / 2 and label in now.values():
            return f"{count} of the {sizes[label]} samples that the champion knew as '{label}' have another label"
    return None


def _labels_by_digest(model: Model) -> dict[str, str]:
    origin = model.trained_on
    sides: list[Any] = [origin, origin.holdout] if origin else []
    return {digest: label for side in sides if side for digest, label in zip(side.digests, side.labels, strict=False)}


def _is_clearly_better(challenger: Contender, champion: Contender) -> bool:
    """As it is once the labels that spoiled the champion have been put right."""
    if not (challenger.measurements and champion.measurements):
        return False
    return Comparison.of_records(champion.measurements, challenger.measurements).is_fall


def _has_lost_its_holdout(champion: Model, then: Comparison | None) -> bool:
    recorded = champion.trained_on and champion.trained_on.holdout
    n_left = then.challenger.n_samples if then else 0
    return recorded is not None and n_left < len(recorded.digests) / 2


def _too_small(n_independent: int) -> list[str]:
    if n_independent >= ENOUGH_SAMPLES:
        return []
    return [
        f"the holdout is too small to tell a fall from chance, unless it is a large one: {n_independent} distinct "
        f"samples can judge, and it takes {ENOUGH_SAMPLES}; add samples, or raise `holdout`"
    ]


def _pooled(measurements: Sequence[Measurement]) -> Measurement:
    sizes = [each.n_samples for each in measurements]
    accuracy = float(np.average([each.accuracy for each in measurements], weights=sizes))
    n_independent = sum(each.n_independent for each in measurements)
    return Measurement(accuracy, sum(sizes), n_independent, "samples of its own, held out or left out in turn")
