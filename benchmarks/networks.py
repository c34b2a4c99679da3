"""`radpl-auto` under each network, against a logistic probe on DINOv2's class token, on the workspace's sets."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from benchmarks.common import Target, show, show_targets
from benchmarks.sets import added_sets
from radpl import Dataset
from radpl._utils.parallel import map_threads
from radpl.datasets.catalog import CATALOG
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features import Candidates
from radpl.features.samples import Samples
from radpl.report.cells import accuracy_cell

SPLITS, FEW = 10, (5, 10)
OLD, SMALL, BASE = "efficientnet-lite0", "dinov2-small", "dinov2-base"
#: The training images per class under each set's own protocol.
PROTOCOLS = {"flowers": 20, "scene15": 40, "eth80": 6, "umist": 5, "yaleb": 5, "pie": 30}


@dataclass
class ImageSet:
    name: str
    dataset: Dataset
    _candidates: dict[str, Samples] = field(default_factory=dict)

    @property
    def holds_photographs(self) -> bool:
        """Whether the set holds photographs. The paper's other sets are small crops of faces and objects."""
        return self.name == "scene15" or self.name not in CATALOG

    def candidates(self, network: str) -> Samples:
        if network not in self._candidates:
            stage = Candidates(network=network)
            rows = stage.fit_transform(self.dataset.images)
            self._candidates[network] = Samples(rows, self.dataset.target, candidates=stage)
        return self._candidates[network]

    def auto(self, network: str, per_class: int) -> np.ndarray:
        return accuracies("radpl-auto", self.candidates(network), per_class)

    def probe(self, network: str, per_class: int) -> np.ndarray:
        samples = self.candidates(network)
        assert samples.candidates is not None
        tokens = samples.candidates.marked(samples.values).select(["embed"])
        return accuracies("logistic", Samples(tokens, samples.labels), per_class)


def accuracies(method: str, samples: Samples, per_class: int) -> np.ndarray:
    """Return the accuracy on the splits that `radpl evaluate --split-copies` draws."""
    trials = [Trial(method, train_per_class=per_class, split=split, split_copies=True) for split in range(SPLITS)]
    return np.array([outcome.accuracy for outcome in map_threads(partial(fit_trial, samples=samples), trials, -1)])


def against_the_probe(sets: list[ImageSet], per_class: int) -> list[Target]:
    means = {}
    for data in sets:
        columns = [data.auto(OLD, per_class)]
        for network in (SMALL, BASE):
            columns += [data.probe(network, per_class), data.auto(network, per_class)]
        means[data.name] = 100 * np.mean(columns, axis=1)
    differences = [auto - probe for _, probe, auto, *_ in means.values()]
    means["Mean"] = np.mean(list(means.values()), axis=0)
    header = [f"{per_class} per class", f"Auto, {OLD}", "Probe, small", "Auto, small", "Probe, base", "Auto, base"]
    show(header, [[name, *(f"{value:.1f}" for value in values)] for name, values in means.items()])
    return [
        Target(f"Mean gain over the probe at {per_class}, in points", float(np.mean(differences)), at_least=1),
        Target(f"Smallest gain at {per_class}", min(differences), at_least=-3),
    ]


def protocol_row(data: ImageSet) -> list[str]:
    """Compare the networks on one set. The larger one runs only on photographs, as the other sets are too large."""
    per_class = PROTOCOLS[data.name]
    cells = [accuracy_cell(data.auto(network, per_class)) for network in (OLD, SMALL)]
    cells.append(accuracy_cell(data.auto(BASE, per_class)) if data.holds_photographs else "")
    return [f"{data.name}, {per_class}", *cells]


def main() -> None:
    sets = [ImageSet(name, dataset) for name, dataset in added_sets() if dataset.images is not None]
    largest = max(FEW)
    photographs = [
        data
        for data in sets
        if data.holds_photographs and np.unique(data.dataset.target, return_counts=True)[1].min() > largest
    ]
    if photographs:
        show_targets(*(target for per_class in FEW for target in against_the_probe(photographs, per_class)))
    if rows := [protocol_row(data) for data in sets if data.name in PROTOCOLS]:
        show(["Set, and images per class", OLD, SMALL, BASE], rows, f"radpl-auto, in per cent over {SPLITS} splits.")
    if not (photographs or rows):
        print("The networks' benchmark needs a set of photographs: radpl data add NAME PATH")


if __name__ == "__main__":
    main()
