"""The record of a model's training: where its data is, how well it did, and what was decided."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

from radpl._utils.values import Value


@dataclass(frozen=True)
class Lineage(Value):
    """The state of the workspace that a model was trained in."""

    commit: str | None = None
    #: Whether tracked files or the data differed from that commit.
    is_dirty: bool = False
    #: The folders of data/ that were read, and DVC's hash of data/. That is None if DVC did not hold those very files.
    datasets: list[str] = field(default_factory=list)
    data_hash: str | None = None


@dataclass(frozen=True)
class Measurement(Value):
    """An accuracy, with the samples that it was measured on."""

    accuracy: float
    n_samples: int
    #: The number of samples if near-copies, and the samples of one group, count once.
    n_independent: int
    #: What the samples were, as a plural noun.
    samples: str

    def __str__(self) -> str:
        return f"{self.accuracy:.1%} on {self.n_samples} {self.samples}"


@dataclass(frozen=True)
class Holdout(Value):
    """The samples that were held out from a model's training, with their labels at the time."""

    #: How they were picked. Samples keep their side among models of the same rule.
    rule: str
    names: list[str]
    digests: list[str]
    labels: list[str]
    #: Equal numbers mark near-copies, and those of one group.
    groups: list[int]
    #: The headings of its rows, if it is a table.
    columns: list[str] | None = None

    def subset(self, rows: Collection[int]) -> Self:
        lists = {name: getattr(self, name) for name in ("names", "digests", "labels", "groups")}
        picked: dict[str, Any] = {name: [values[row] for row in rows] for name, values in lists.items()}
        return replace(self, **picked)


@dataclass(frozen=True)
class Baseline(Value):
    """How well the best release so far did. Later ones are held to it, so that small falls cannot add up."""

    #: Each sample has the label that it had when it joined, and ``is_right`` says whether the release of the day
    #: gave that label.
    holdout: Holdout
    is_right: list[bool]
    measurements: list[Measurement]
    #: How many labels have been changed since those measurements.
    n_relabelled: int = 0


@dataclass(frozen=True)
class Verdict(Value):
    """The gate's decision on a version, and its explanation."""

    is_released: bool
    #: Why it was released or held back, with the figure that decided.
    reason: str
    warnings: list[str] = field(default_factory=list)
    #: How the data differs from the champion's.
    changes: list[str] = field(default_factory=list)
    #: What to do about a version that is held back.
    advice: str | None = None

    @property
    def word(self) -> str:
        return "released" if self.is_released else "held back"

    def __str__(self) -> str:
        changes = f"What changed: {'; '.join(self.changes)}" if self.changes else None
        return ". ".join(filter(None, [self.reason, changes, self.advice]))


@dataclass(frozen=True)
class Record(Value):
    """All that a model's card says of its training."""

    lineage: Lineage = field(default_factory=Lineage)
    #: Its accuracies on different samples, the most reliable first.
    measurements: list[Measurement] = field(default_factory=list)
    holdout: Holdout | None = None
    #: The digests of the unlabelled samples that it was offered.
    pile_digests: list[str] = field(default_factory=list)
    verdict: Verdict | None = None
    baseline: Baseline | None = None
    #: A model's guesses that fell into the holdout, where they neither train nor judge.
    n_unused_guesses: int = 0
