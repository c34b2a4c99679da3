"""`radpl label` with a simulated person who first names the classes. It needs the extra ``torch``."""

from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import show
from benchmarks.joined_networks import JOINED, NamedSet, named_sets
from benchmarks.labelling import correct, new_session
from radpl.labelling.feature_store import FeatureStore
from radpl.labelling.learner import Learner

RUNS, GRIDS = 3, 5


class Naming(StrEnum):
    NONE = "No names typed"
    RIGHT = "The classes' names"
    MEANINGLESS = "n0, n1, …"


def simulate(data: NamedSet, naming: Naming, seed: int) -> tuple[int, int, float]:
    """Return the corrections in the first grid and in all of them, and the accuracy of the guesses that then remain."""
    names, indices = np.unique(data.labels, return_inverse=True)
    classes = [f"n{index}" for index in range(len(names))] if naming is Naming.MEANINGLESS else names.tolist()
    truth, store = [classes[index] for index in indices], FeatureStore(len(indices))
    store.add(list(range(len(truth))), data.blocks[JOINED])
    with TemporaryDirectory() as folder:
        session, corrections = new_session(store, Path(folder), seed), []
        learner = Learner(session)
        for name in [] if naming is Naming.NONE else classes:
            session.add_class(name)
        learner.catch_up()
        for _ in range(GRIDS):
            corrections.append(correct(session, truth))
            learner.catch_up()
            session.accept()
            session.grid()
        learner.catch_up()
        n_right = sum(guess.name == truth[row] for row, guess in session.open_guesses().items())
        return corrections[0], sum(corrections), 100 * n_right / len(session.open_rows())


def show_corrections(sets: list[NamedSet]) -> None:
    means = {
        data.name: np.mean([[simulate(data, naming, seed) for naming in Naming] for seed in range(RUNS)], axis=0)
        for data in sets
    }
    means["Mean"] = np.mean(list(means.values()), axis=0)
    show(
        ["Set", *Naming],
        [[name, *("{:.1f} / {:.1f} / {:.0f}%".format(*each) for each in figures)] for name, figures in means.items()],
        f"Corrections in the first grid / in the first {GRIDS} / accuracy of the remaining guesses, in {RUNS} runs.",
    )


def main() -> None:
    show_corrections(named_sets())


if __name__ == "__main__":
    main()
