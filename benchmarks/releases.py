"""How often the gate holds back a sound or a spoiled change, and how often an inbox is said to drift."""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import show
from benchmarks.networks import SMALL, ImageSet
from benchmarks.sets import RealSet, added_sets
from radpl import AutoRADPL, Dataset
from radpl.evaluation.findings import Findings
from radpl.images.sequence import ImageList
from radpl.record import Record
from radpl.release.division import Division
from radpl.release.drift import LEVEL, Unfamiliar
from radpl.release.gate import Contender, judge
from radpl.training import Recipe, train_on

TRIALS, PER_CLASS, SHARE, INBOX, INBOXES = 3, (8, 30), 0.2, 40, 20
CLASSIFIER = AutoRADPL(network=SMALL, random_state=0, n_jobs=1)


def contender(dataset: Dataset, champion: Contender | None = None) -> Contender:
    earlier = [champion.model.trained_on] if champion and champion.model.trained_on else []
    division = Division.by_content(dataset, SHARE, CLASSIFIER, earlier)
    findings = Findings.of(train_on(division.training, Recipe(CLASSIFIER)))
    measurements = list(filter(None, [division.exam.measure(findings.training.model), findings.measurement]))
    return Contender(
        findings.training.model.recording(Record(holdout=division.exam.holdout)), measurements, division.exam
    )


def drawn(dataset: Dataset, per_class: int, trial: int) -> np.ndarray:
    """A smaller draw of the same trial lies within a larger one."""
    order = np.random.RandomState(trial).permutation(len(dataset))
    return np.concatenate([order[dataset.target[order] == label][:per_class] for label in np.unique(dataset.target)])


def shuffled(dataset: Dataset, share: float, trial: int) -> Dataset:
    labels, rng = dataset.target.copy(), np.random.RandomState(trial)
    rows = rng.permutation(len(labels))[: round(share * len(labels))]
    labels[rows] = labels[rng.permutation(rows)]
    return replace(dataset, target=labels)


def held_back(dataset: Dataset, per_class: int, trial: int) -> dict[str, bool]:
    base = dataset.subset(drawn(dataset, per_class, trial))
    first, second = np.random.RandomState(trial).permutation(np.unique(base.target))[:2]
    fewer = base.subset(np.flatnonzero(base.target != first))
    swapped = np.select([base.target == first, base.target == second], [second, first], base.target)
    champion = contender(base)
    changes = {
        "A quarter more images": (champion, dataset.subset(drawn(dataset, per_class * 5 // 4, trial))),
        "A new class": (contender(fewer), base),
        "A dropped class": (champion, fewer),
        "5% of the labels corrected": (contender(shuffled(base, 0.05, trial)), base),
        "Two classes swapped": (champion, replace(base, target=swapped)),
        "Half of the images shuffled": (champion, shuffled(base, 0.5, trial)),
        "All shuffled": (champion, shuffled(base, 1, trial)),
    }
    return {name: not judge(contender(new, old), old, None).is_released for name, (old, new) in changes.items()}


def drift_shares(dataset: Dataset, others: list[Dataset], trial: int) -> list[float]:
    """Of inboxes of the set's unused images, and of ones that are half from another set."""
    rows = drawn(dataset, min(PER_CLASS[-1], np.unique(dataset.target, return_counts=True)[1].min()), trial)
    model, rng = contender(dataset.subset(rows)).model, np.random.RandomState(trial)

    def is_unfamiliar(samples: Dataset, among: np.ndarray) -> np.ndarray:
        return model.score_samples(samples.subset(rng.permutation(among)[:200]).samples) < LEVEL

    def share(*pools: np.ndarray) -> float:
        counts = [sum(rng.permutation(pool)[: INBOX // len(pools)].sum() for pool in pools) for _ in range(INBOXES)]
        return float(
            np.mean([Unfamiliar(each, INBOX, model.classifier.scorer_.n_held_out).is_drift for each in counts])
        )

    known = is_unfamiliar(dataset, np.setdiff1d(np.arange(len(dataset)), rows))
    strangers = [is_unfamiliar(other, np.arange(len(other))) for other in others]
    return [share(known), float(np.mean([share(known, each) for each in strangers]))]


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
    columns = [parallel(delayed(held_back)(dataset, count, trial) for dataset, trial in cases) for count in PER_CLASS]
    rows = [[name, *(str(sum(each[name] for each in column)) for column in columns)] for name in columns[0][0]]
    show([f"Held back, of {len(cases)}", *(f"{count} images per class" for count in PER_CLASS)], rows)


if __name__ == "__main__":
    main()
