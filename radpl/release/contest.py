"""A challenger beside the champion: how they compare, what has changed, and the baseline that a release hands on."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radpl.release.changes import Changes
from radpl.release.comparison import Comparison
from radpl.release.contenders import Challenger, Champion
from radpl.release.evaluation_set import EvaluationSet
from radpl.solvers.copies import as_groups, rows_by_value
from radpl.storage.record import Baseline, Holdout

#: What a verdict calls the champion and the baseline. It is read long after they have been replaced.
PREVIOUS, BEST = "the previous release", "the best earlier release"
#: A significant fall takes five lost predictions, which of fewer samples than this is over 16 points.
ENOUGH_SAMPLES = 30
#: Once this share of the labels has been changed, the model has to fit its labels as well as the baseline did.
RELABELLED_SHARE = 0.1
#: The champion labels this many new samples of each class, to show classes that have swapped their names.
CHECKED_PER_CLASS = 20


@dataclass(frozen=True)
class Contest:
    challenger: Challenger
    champion: Champion

    @cached_property
    def changes(self) -> Changes:
        return Changes.between(self.champion.model, self.challenger.model)

    @cached_property
    def with_champion(self) -> list[Comparison]:
        """The comparisons with the champion, the most reliable first.

        Shuffled labels spoil today's holdout, where both models then tie. The champion's has the labels that it had.
        """
        on_holdouts = list(filter(None, [self._on_todays_holdout, self._on_champions_holdout]))
        if self.n_compared >= ENOUGH_SAMPLES and not self._has_lost_its_holdout:
            return on_holdouts
        by_records = Comparison.unpaired(self.challenger.record.measurements, self.champion.measurements, PREVIOUS)
        return [*on_holdouts, by_records] if by_records else on_holdouts

    @cached_property
    def with_baseline(self) -> list[Comparison]:
        """The comparisons with the best release so far."""
        by_records = self.with_baselines_records if self.relabelled_share > RELABELLED_SHARE else None
        return list(filter(None, [self._on_baselines_holdout, by_records]))

    @property
    def with_baselines_records(self) -> Comparison | None:
        return Comparison.unpaired(self.challenger.record.measurements, self.champion.baseline.measurements, BEST)

    @property
    def relabelled_share(self) -> float:
        """The share of the labels that have changed since the baseline was set."""
        return self._n_relabelled / max(self.changes.label_pairs.total(), self._n_relabelled, 1)

    @property
    def n_compared(self) -> int:
        """The number of distinct samples on which the two models are compared."""
        comparisons = filter(None, [self._on_todays_holdout, self._on_champions_holdout])
        return max((each.new.n_independent for each in comparisons), default=0)

    @property
    def is_clearly_better(self) -> bool:
        """Whether the challenger is significantly more accurate, as it is when wrong labels have been corrected."""
        reverse = Comparison.unpaired(self.champion.measurements, self.challenger.record.measurements, "")
        return reverse is not None and reverse.is_fall

    def predictions_for_new_samples(self) -> Counter[tuple[str, str]]:
        """Count the training samples that the champion has not seen, by their label and by its prediction."""
        unseen = self.challenger.training_samples.fair_to(self.champion.model)
        if unseen is None:
            return Counter()
        by_class = rows_by_value(np.array(unseen.holdout.labels))
        checked = unseen.subset(np.concatenate([rows[:CHECKED_PER_CLASS] for rows in by_class]))
        return Counter(zip(checked.holdout.labels, checked.predictions(self.champion.model).tolist(), strict=True))

    def next_baseline(self) -> Baseline:
        """Return the baseline for the versions after this one, if it is released."""
        baseline, earlier = self.challenger.own_baseline, self.champion.baseline
        evaluation_set, on_holdout, by_records = (
            self._baselines_evaluation_set,
            self._on_baselines_holdout,
            self.with_baselines_records,
        )
        if (
            evaluation_set
            and on_holdout
            and on_holdout.gain <= 0
            and evaluation_set.holdout.columns == baseline.holdout.columns
        ):
            baseline = _with_earlier_samples(baseline, earlier, evaluation_set)
        if by_records and by_records.gain < 0 and self._n_relabelled:
            baseline = replace(baseline, measurements=earlier.measurements, n_relabelled=self._n_relabelled)
        return baseline

    @cached_property
    def _on_todays_holdout(self) -> Comparison | None:
        return self._on(self.challenger.evaluation_set)

    @cached_property
    def _on_champions_holdout(self) -> Comparison | None:
        return self._on(self.champion.evaluation_set)

    def _on(self, evaluation_set: EvaluationSet | None) -> Comparison | None:
        new, old = self.challenger.model, self.champion.model
        if fair := evaluation_set and evaluation_set.fair_to(new, old):
            return Comparison.paired(fair, fair.is_right(new), fair.is_right(old), PREVIOUS)
        return None

    @property
    def _has_lost_its_holdout(self) -> bool:
        holdout, comparison = self.champion.holdout, self._on_champions_holdout
        n_left = comparison.new.n_samples if comparison else 0
        return holdout is not None and n_left < len(holdout.digests) / 2

    @cached_property
    def _baselines_evaluation_set(self) -> EvaluationSet | None:
        evaluation_set = EvaluationSet.of_earlier(self.champion.baseline.holdout, self.champion.held_out_samples)
        return evaluation_set and evaluation_set.fair_to(self.challenger.model)

    @cached_property
    def _on_baselines_holdout(self) -> Comparison | None:
        if (evaluation_set := self._baselines_evaluation_set) is None:
            return None
        was_right = _baseline_is_right(evaluation_set, self.champion.baseline)
        return Comparison.paired(
            evaluation_set, evaluation_set.is_right(self.challenger.model), np.array(was_right), BEST
        )

    @property
    def _n_relabelled(self) -> int:
        """The labels that have changed since the baseline was set, other than by splitting or merging classes."""
        changes = self.changes
        lost, added = changes.lost_classes, changes.new_classes
        counts = [count for (old, new), count in changes.moves.items() if old not in lost and new not in added]
        return self.champion.baseline.n_relabelled + sum(counts)


def _baseline_is_right(evaluation_set: EvaluationSet, baseline: Baseline) -> list[bool]:
    """Return for each of the evaluation set's samples whether the baseline has it right."""
    by_digest = dict(zip(baseline.holdout.digests, baseline.is_right, strict=True))
    return [by_digest[digest] for digest in evaluation_set.holdout.digests]


def _with_earlier_samples(own: Baseline, earlier: Baseline, available: EvaluationSet) -> Baseline:
    """Return the earlier baseline's available samples as they were, followed by those that have joined since."""
    old = available.holdout
    rows = np.flatnonzero(~np.isin(own.holdout.digests, old.digests))
    new = own.holdout.subset(rows)
    group_now = dict(zip(own.holdout.digests, own.holdout.groups, strict=True))
    groups = [group_now.get(digest, -1 - group) for digest, group in zip(old.digests, old.groups, strict=True)]
    holdout = Holdout(
        rule=new.rule,
        names=old.names + new.names,
        digests=old.digests + new.digests,
        labels=old.labels + new.labels,
        groups=as_groups(groups + new.groups).tolist(),
        columns=old.columns,
    )
    return replace(
        own, holdout=holdout, is_right=_baseline_is_right(available, earlier) + [own.is_right[row] for row in rows]
    )
