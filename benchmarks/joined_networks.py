"""`dinov2-small+siglip2-base` with the classes' names, against probes. It needs the extra ``torch``."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import Target, show, show_targets
from benchmarks.networks import SMALL, ImageSet
from benchmarks.sets import RealSet, added_sets
from radpl import AutoRADPL
from radpl._utils.gram import unit_rows
from radpl.baselines import Logistic
from radpl.evaluation.scores import calibration_error
from radpl.evaluation.splits import split_indices
from radpl.features import Candidates
from radpl.features.bank import CandidateRows
from radpl.features.descriptions import class_prompts
from radpl.solvers.kernel.name_prior import cosines

SIGLIP = "siglip2-base"
JOINED = f"{SMALL}+{SIGLIP}"
SPLITS, PER_CLASS = 10, (1, 2, 5, 10)
PROBES = (f"Probe on {SMALL}", f"Probe on {SIGLIP}")
JOINED_PROBE, NAMES_ALONE = "Probe on both", "The names alone"
OURS, NO_TEXT, SHUFFLED, MEANINGLESS = JOINED, "Both, no text", "Both, names shuffled", "Both, names n0, n1, …"
#: The least lead over a probe, by the number of labels per class.
LEADS = {1: 3, 2: 3, 5: 2}
#: The accuracy, the calibration error, and the share of test images with a familiarity of at least 0.05.
Figures = tuple[Any, Any, Any]


@dataclass(frozen=True)
class NamedSet:
    name: str
    labels: np.ndarray
    #: The blocks of the images, by the network that gave them.
    blocks: dict[str, CandidateRows]

    @classmethod
    def of(cls, data: RealSet) -> Self:
        dataset, blocks = data.dataset.subset(data.rows), {}
        for network in (SMALL, SIGLIP, JOINED):
            stage = Candidates(network=network)
            blocks[network] = stage.marked(stage.fit_transform(dataset.images))
        return cls(data.name, dataset.target, blocks)

    def probe(self, networks: list[str], train: np.ndarray, test: np.ndarray) -> Figures:
        rows = np.hstack([unit_rows(self.blocks[network].select(["embed"])) for network in networks])
        probe = Logistic(random_state=0, n_jobs=1).fit(rows[train], self.labels[train])
        return probe.score(rows[test], self.labels[test]), np.nan, np.nan

    def names_alone(self, test: np.ndarray) -> Figures:
        blocks, classes = self.blocks[SIGLIP], np.unique(self.labels)
        similarities = cosines(
            blocks[test].select(["embed"]), blocks.network.text_features(class_prompts(classes), [], None)
        )
        return np.mean(classes[similarities.argmax(axis=1)] == self.labels[test]), np.nan, np.nan

    def auto(
        self, train: np.ndarray, test: np.ndarray, network: str, labels: np.ndarray, *, uses_text: bool = True
    ) -> Figures:
        model = AutoRADPL(descriptions=None if uses_text else False, random_state=0, n_jobs=1)
        model.fit(self.blocks[network][train], labels[train])
        ranking, probabilities, familiarity = model.assess(self.blocks[network][test])
        is_right = model.classes_[ranking[:, 0]] == labels[test]
        return is_right.mean(), calibration_error(probabilities.max(axis=1), is_right), np.mean(familiarity >= 0.05)

    def on_split(self, per_class: int, split: int) -> dict[str, Figures]:
        train, test = split_indices(self.labels, per_class, 0, split)
        classes, indices = np.unique(self.labels, return_inverse=True)
        auto = partial(self.auto, train, test)
        return {
            NAMES_ALONE: self.names_alone(test),
            PROBES[0]: self.probe([SMALL], train, test),
            PROBES[1]: self.probe([SIGLIP], train, test),
            JOINED_PROBE: self.probe([SMALL, SIGLIP], train, test),
            SMALL: auto(SMALL, self.labels),
            SIGLIP: auto(SIGLIP, self.labels),
            OURS: auto(JOINED, self.labels),
            NO_TEXT: auto(JOINED, self.labels, uses_text=False),
            SHUFFLED: auto(JOINED, np.random.RandomState(split).permutation(classes)[indices]),
            MEANINGLESS: auto(JOINED, np.char.add("n", indices.astype(str))),
        }

    def means(self) -> dict[str, np.ndarray]:
        """Return each method's figures in per cent, with a row for each number of labels per class."""
        runs = [[self.on_split(per_class, split) for split in range(SPLITS)] for per_class in PER_CLASS]
        return {name: 100 * np.mean([[run[name] for run in row] for row in runs], axis=1) for name in runs[0][0]}


def cells(values: np.ndarray) -> list[str]:
    return [f"{value:.1f}" for value in values]


def targets(accuracy: dict[str, np.ndarray]) -> list[Target]:
    better_probe, found = np.max([accuracy[name] for name in PROBES], axis=0), []
    for index, per_class in enumerate(PER_CLASS):
        ours, with_bad_names = accuracy[OURS][index], min(accuracy[name][index] for name in (SHUFFLED, MEANINGLESS))
        if lead := LEADS.get(per_class):
            found.append(Target(f"Lead over the better probe at {per_class}", ours - better_probe[index], lead))
            found.append(
                Target(f"Lead over the probe on both at {per_class}", ours - accuracy[JOINED_PROBE][index], lead)
            )
        found.append(Target(f"Cost of bad names at {per_class}", accuracy[NO_TEXT][index] - with_bad_names, at_most=1))
    return found


def named_sets() -> list[NamedSet]:
    sets = [
        NamedSet.of(RealSet(name, dataset))
        for name, dataset in added_sets()
        if dataset.images is not None
        and ImageSet(name, dataset).holds_photographs
        and np.unique(dataset.target, return_counts=True)[1].min() > max(PER_CLASS)
    ]
    if not sets:
        raise SystemExit("This benchmark needs a set of photographs: radpl data add NAME PATH")
    return sets


def main() -> None:
    sets = named_sets()
    by_set = Parallel(n_jobs=-1)(delayed(data.means)() for data in sets)
    means = {name: np.mean([each[name] for each in by_set], axis=0) for name in by_set[0]}
    columns = list(map(str, PER_CLASS))
    show(["Accuracy; labels per class", *columns], [[name, *cells(values[:, 0])] for name, values in means.items()])
    shown = (NAMES_ALONE, *PROBES, NO_TEXT, OURS)
    rows = [
        [data.name, *(" / ".join(cells(each[name][:3, 0])) for name in shown)]
        for data, each in zip(sets, by_set, strict=True)
    ]
    show([" / ".join(columns[:3]) + " per class", *shown], rows)
    rows = [
        [name, *(" / ".join(cells(pair)) for pair in means[name][:, 1:])] for name in (SMALL, NO_TEXT, OURS, SHUFFLED)
    ]
    show(["Calibration error / known images kept", *columns], rows)
    show_targets(*targets({name: values[:, 0] for name, values in means.items()}))


if __name__ == "__main__":
    main()
