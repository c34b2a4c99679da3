"""How often the gate holds back a harmless or a harmful change, and how often an inbox is said to drift."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import show
from benchmarks.networks import SMALL, ImageSet
from benchmarks.sets import RealSet, added_sets
from radpl import AutoRADPL, Dataset
from radpl.evaluation.findings import Findings
from radpl.images.sequence import ImageList
from radpl.model.training import Recipe, train_on
from radpl.release.contenders import Challenger, Champion
from radpl.release.division import Division
from radpl.release.drift import LEVEL, Unfamiliar
from radpl.release.gate import Requirements, judged, verdict_of
from radpl.storage.record import Record

TRIALS, PER_CLASS, SHARE, INBOX, INBOXES = 3, (8, 30), 0.2, 40, 20
NIGHTS = 8
CLASSIFIER = AutoRADPL(network=SMALL, random_state=0, n_jobs=1)


def version_of(dataset: Dataset, champion: Champion | None = None, **requirements: Any) -> Champion:
    """Train and judge a version. Return it as the next champion, whatever its verdict."""
    earlier = [champion.model.trained_on] if champion and champion.model.trained_on else []
    division = Division.by_content(dataset, SHARE, CLASSIFIER, earlier)
    challenger = Challenger.of(
        Findings.of(train_on(division.training, Recipe(CLASSIFIER))), division.evaluation_set, Record()
    )
    kept = {**(champion.held_out_samples if champion else {}), **division.evaluation_set.by_digest()}
    return Champion(judged(challenger, champion, Requirements(**requirements)), challenger.record.measurements, kept)


def is_held_back(version: Champion) -> bool:
    return not verdict_of(version.model).is_released


def drawn(dataset: Dataset, per_class: int, trial: int) -> np.ndarray:
    """Return the rows of a random draw from each class. A smaller draw of the same trial lies within a larger one."""
    order = np.random.RandomState(trial).permutation(len(dataset))
    return np.concatenate([order[dataset.target[order] == label][:per_class] for label in np.unique(dataset.target)])


def shuffled(dataset: Dataset, share: float, trial: int) -> Dataset:
    labels, rng = dataset.target.copy(), np.random.RandomState(trial)
    rows = rng.permutation(len(labels))[: round(share * len(labels))]
    labels[rows] = labels[rng.permutation(rows)]
    return replace(dataset, target=labels)


def relabelled(dataset: Dataset, rows: np.ndarray, label: str) -> Dataset:
    return replace(dataset, target=np.where(rows, label, dataset.target))


def single_changes(dataset: Dataset, per_class: int, trial: int) -> dict[str, bool]:
    """Return for each change whether it is held back."""
    base = dataset.subset(drawn(dataset, per_class, trial))
    more = dataset.subset(drawn(dataset, per_class * 5 // 4, trial))
    first, second = map(str, np.random.RandomState(trial).permutation(np.unique(base.target))[:2])
    is_first, is_second = base.target == first, base.target == second
    fewer = base.subset(np.flatnonzero(~is_first))
    is_new_in_first = (more.target == first) & ~np.isin(more.names, base.names)
    halved = relabelled(base, is_first & (np.arange(len(base)) % 2 == 0), "other half")
    champion = version_of(base)
    versions = {
        "A first version": champion,
        "A quarter more images": version_of(more, champion),
        "A new class": version_of(base, version_of(fewer)),
        "A dropped class that drop_classes names": version_of(fewer, champion, drop_classes=[first]),
        "5% of the labels corrected": version_of(base, version_of(shuffled(base, 0.05, trial))),
        "A first version on shuffled labels": version_of(shuffled(base, 1, trial)),
        "A dropped class": version_of(fewer, champion),
        "A class emptied into another": version_of(relabelled(base, is_first, second), champion),
        "A renamed class": version_of(relabelled(base, is_first, "new name"), champion),
        "Dress/ beside dress/": version_of(relabelled(more, is_new_in_first, f"{first.swapcase()} "), champion),
        "A class halved at random, min_class_accuracy 0.8": version_of(
            halved, min_class_accuracy={first: 0.8, "other half": 0.8}
        ),
        "Two classes swapped": version_of(relabelled(relabelled(base, is_first, second), is_second, first), champion),
        "Half of the images shuffled": version_of(shuffled(base, 0.5, trial), champion),
        "All shuffled": version_of(shuffled(base, 1, trial), champion),
    }
    return {name: is_held_back(version) for name, version in versions.items()}


def growing_nights(dataset: Dataset, per_class: int, trial: int) -> list[bool]:
    """Return for each night whether its version is held back, while every class gains an image a night."""
    champion, outcomes = version_of(dataset.subset(drawn(dataset, per_class - NIGHTS // 2, trial))), []
    for night in range(1, NIGHTS + 1):
        version = version_of(dataset.subset(drawn(dataset, per_class - NIGHTS // 2 + night, trial)), champion)
        outcomes.append(is_held_back(version))
        champion = champion if is_held_back(version) else version
    return outcomes


def spoiling_nights(dataset: Dataset, per_class: int, trial: int) -> list[float]:
    """Give 5% more of the images a wrong label each night.

    Return the accuracy on unused images of the first version, of the last champion, and of the last version.
    """
    rows, rng = drawn(dataset, per_class, trial), np.random.RandomState(trial)
    unused = dataset.subset(rng.permutation(np.setdiff1d(np.arange(len(dataset)), rows))[:200])
    base = dataset.subset(rows)
    classes, labels = np.unique(base.target, return_inverse=True)
    first = champion = version = version_of(base)
    for spoiled in np.array_split(rng.permutation(len(base)), 20)[:NIGHTS]:
        labels[spoiled] = (labels[spoiled] + rng.randint(1, len(classes), len(spoiled))) % len(classes)
        version = version_of(replace(base, target=classes[labels]), champion)
        champion = champion if is_held_back(version) else version
    return [each.model.score(unused.samples, unused.target) for each in (first, champion, version)]


def drift_shares(dataset: Dataset, others: list[Dataset], trial: int) -> list[float]:
    """Return how often an inbox is said to drift: with known images, and with half from another set."""
    rows = drawn(dataset, min(PER_CLASS[-1], np.unique(dataset.target, return_counts=True)[1].min()), trial)
    model, rng = version_of(dataset.subset(rows)).model, np.random.RandomState(trial)

    def is_unfamiliar(samples: Dataset, among: np.ndarray) -> np.ndarray:
        return model.score_samples(samples.subset(rng.permutation(among)[:200]).samples) < LEVEL

    def share(*pools: np.ndarray) -> float:
        counts = [sum(rng.permutation(pool)[: INBOX // len(pools)].sum() for pool in pools) for _ in range(INBOXES)]
        return float(
            np.mean([Unfamiliar(each, INBOX, model.classifier.scorer_.n_held_out).is_drift for each in counts])
        )

    known = is_unfamiliar(dataset, np.setdiff1d(np.arange(len(dataset)), rows))
    unknown = [is_unfamiliar(other, np.arange(len(other))) for other in others]
    return [share(known), float(np.mean([share(known, each) for each in unknown]))]


def photograph_sets() -> dict[str, Dataset]:
    sets = {}
    for name, dataset in added_sets():
        if dataset.images is not None and ImageSet(name, dataset).holds_photographs:
            thinned = dataset.subset(RealSet(name, dataset).rows)
            sets[name] = replace(thinned, images=ImageList(thinned.samples))
    if len(sets) < 2:
        raise SystemExit("This benchmark needs two sets of photographs: radpl data add NAME PATH")
    return sets


def main() -> None:
    sets, parallel = photograph_sets(), Parallel(n_jobs=-1)
    others = {name: [each for each in sets.values() if each is not dataset] for name, dataset in sets.items()}
    found = parallel(delayed(drift_shares)(sets[name], others[name], trial) for name in sets for trial in range(TRIALS))
    shares = np.reshape(found, (len(sets), TRIALS, -1)).mean(axis=1)
    rows = [[name, *(f"{100 * share:.0f}" for share in own)] for name, own in zip(sets, shares, strict=True)]
    show(["Inboxes with a warning (%)", "Known images", "Half from another set"], rows, f"Each holds {INBOX} images.")
    cases = [(dataset, trial) for dataset in sets.values() for trial in range(TRIALS)]
    header = [f"{count} images per class" for count in PER_CLASS]

    def by_size(measure: Callable[[Dataset, int, int], Any]) -> list[list[Any]]:
        return [parallel(delayed(measure)(dataset, count, trial) for dataset, trial in cases) for count in PER_CLASS]

    columns = by_size(single_changes)
    rows = [[name, *(str(sum(each[name] for each in column)) for column in columns)] for name in columns[0][0]]
    show([f"Held back, of {len(cases)}", *header], rows)
    counts = [str(np.sum(column)) for column in by_size(growing_nights)]
    show([f"Held back, of {NIGHTS * len(cases)} nights", *header], [["One more image in each class", *counts]])
    first, gated, ungated = 100 * np.transpose(by_size(spoiling_nights), (2, 0, 1))
    figures = {
        "The first version's accuracy (%)": first.mean(axis=1),
        "Mean fall of the champion": (first - gated).mean(axis=1),
        "Largest fall of the champion": (first - gated).max(axis=1),
        "Mean fall with no gate": (first - ungated).mean(axis=1),
        "Largest fall with no gate": (first - ungated).max(axis=1),
    }
    rows = [[name, *(f"{value:.1f}" for value in values)] for name, values in figures.items()]
    show([f"After {NIGHTS} nights of 5% wrong labels", *header], rows)


if __name__ == "__main__":
    main()
