"""`radpl label` with a simulated person: the work to sort a set, the honesty of the interval, and the speed."""

import threading
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import hardware, in_own_process, seconds, show
from benchmarks.photographs import Photographs, photograph_sets
from radpl import suggest
from radpl.features.bank import CandidateRows
from radpl.labelling.estimate import LEVEL
from radpl.labelling.feature_store import FeatureStore
from radpl.labelling.grids import SMALL, Aim
from radpl.labelling.label_file import LabelFile
from radpl.labelling.learner import Learner
from radpl.labelling.live_model import LiveModel
from radpl.labelling.session import Session

RUNS = 5
#: The numbers of images and of labels at which the speed is measured.
SIZES = [(500, 400), (20_000, 1000)]
#: A copy of an image's features has each value changed by about this share.
PERTURBATION = 0.3


@dataclass
class Run:
    """What one simulated person went through."""

    corrections: int = 0
    #: For each estimate on the page: the true, estimated, fewest and most errors, and the number of images left.
    estimates: list[tuple[int, ...]] = field(default_factory=list)


def new_session(store: FeatureStore, folder: Path, seed: int) -> Session:
    samples = [f"photos/{row:05}.jpg" for row in range(len(store.is_read))]
    return Session(LabelFile(folder / "labels.csv", samples), store, seed=seed)


def correct(session: Session, truth: list[str]) -> int:
    """Label each image of the grid that lacks its right class, and return how many there were."""
    grid = session.grid()
    assert grid is not None
    wrong = [row for row in grid.rows if grid.guesses.get(row) != truth[row]]
    for row in wrong:
        session.label([row], truth[row])
    return len(wrong)


def simulate(data: Photographs, aim: Aim, seed: int) -> Run:
    """Label a whole set. Each grid is chosen before the model has learned from the images that were just accepted."""
    truth, store, run = list(map(str, data.labels)), FeatureStore(len(data.labels)), Run()
    store.add(list(range(len(truth))), data.rows)
    with TemporaryDirectory() as folder:
        session = new_session(store, Path(folder), seed)
        session.set_aim(aim)
        learner = Learner(session)
        learner.catch_up()
        while session.grid():
            run.corrections += correct(session, truth)
            learner.catch_up()
            session.accept()
            if found := session.estimate():
                errors = sum(guess.name != truth[row] for row, guess in session.open_guesses().items())
                run.estimates.append((errors, found.errors, found.fewest, found.most, found.n_left))
    return run


def corrections_by_folders(data: Photographs) -> int:
    """Label 15 suggestions, fit once with the unlabelled images, and correct all the other predictions."""
    picks = suggest(data.rows, SMALL)
    others = np.delete(np.arange(len(data.labels)), picks)
    accuracy = data.accuracy(data.fitted(picks, data.rows), others) / 100
    return len(picks) + round((1 - accuracy) * len(others))


def show_accuracy(sets: list[Photographs], n_runs: int = RUNS) -> None:
    runs = {(data.name, aim): [simulate(data, aim, seed) for seed in range(n_runs)] for data in sets for aim in Aim}
    work: dict[str, list[float]] = {
        data.name: [
            len(data.labels),
            corrections_by_folders(data),
            *(fmean(run.corrections for run in runs[data.name, aim]) for aim in Aim),
        ]
        for data in sets
    }
    total = np.sum(list(work.values()), axis=0)
    show(
        ["Set", "Images", "Through folders", "The page, sorting", "The page, training"],
        [[name, *(f"{value:.0f}" for value in values)] for name, values in [*work.items(), ("Total", total)]],
        f"Labels typed or corrected, as means of {n_runs} runs. Sorting on the page takes {total[2] / total[1]:.0%} of "
        "the work through folders; the target is at most 55%.",
    )
    by_set = {data.name: [runs[data.name, aim] for aim in Aim] for data in sets}
    by_set["All"] = [[run for data in sets for run in runs[data.name, aim]] for aim in Aim]
    show(
        ["Set", *(f"{aim.capitalize()}: {what}" for aim in Aim for what in ("holds", "width", "bias"))],
        [[name, *(cell for own in by_aim for cell in _interval_cells(own))] for name, by_aim in by_set.items()],
        f"How often the {LEVEL:.0%} interval held the true accuracy of the remaining guesses, in per cent of the "
        "grids; its median width; and the median of the stated minus the true accuracy, both in points.",
    )


def _interval_cells(runs: list[Run]) -> list[str]:
    true, stated, fewest, most, n_left = np.array([each for run in runs for each in run.estimates]).T
    holds = np.mean((fewest <= true) & (true <= most))
    width, bias = np.median((most - fewest) / n_left), np.median((true - stated) / n_left)
    return [f"{100 * holds:.0f}", f"{100 * width:.0f}", f"{100 * bias:+.0f}"]


def enlarged(data: Photographs, n_images: int) -> tuple[FeatureStore, list[str]]:
    """Return a store of perturbed copies of a set's features, and their classes."""
    rng, store, values = np.random.default_rng(0), FeatureStore(n_images), data.rows.values
    originals = rng.permutation(n_images) % len(values)
    for rows in np.array_split(np.arange(n_images), n_images // 250):
        copies = values[originals[rows]]
        copies *= 1 + PERTURBATION * rng.standard_normal(copies.shape, np.float32)
        store.add(rows.tolist(), CandidateRows.of(copies, data.rows.names, data.rows.intake, data.rows.network))
    return store, list(map(str, data.labels[originals]))


def speed(data: Photographs, n_images: int, n_labels: int) -> list[float]:
    """Return the seconds to the next grid, of a refit, of one that also chooses the features, and to new guesses."""
    store, truth = enlarged(data, n_images)
    with TemporaryDirectory() as folder:
        session = new_session(store, Path(folder), 0)
        for name in set(truth):
            session.label([row for row in range(n_labels) if truth[row] == name], name)
        choosing = seconds(partial(LiveModel.fit, store, session.labelled()))
        learner = Learner(session)
        learner.catch_up()
        refit = seconds(partial(LiveModel.fit, store, session.labelled(), learner.model), 3)
        session.label([n_labels], truth[n_labels])
        to_guesses = seconds(learner.step)
        return [max(_seconds_to_next_grid(learner) for _ in range(3)), refit, choosing, to_guesses]


def _seconds_to_next_grid(learner: Learner) -> float:
    """Time what the server does when a grid is accepted, while the learner is at work."""
    session = learner.session
    session.grid()
    (thread := threading.Thread(target=learner.step)).start()
    start = time.perf_counter()
    with session.lock:
        session.accept()
        session.grid()
        session.estimate()
    elapsed = time.perf_counter() - start
    thread.join()
    return elapsed


def show_speed(data: Photographs) -> None:
    stored = CandidateRows.of(data.rows.values, data.rows.names, data.rows.intake, data.rows.network)
    rows = []
    for n_images, n_labels in SIZES:
        work = partial(speed, Photographs(data.name, stored, data.labels), n_images, n_labels)
        (grid, *fits), gigabytes = in_own_process(work)
        times = [f"{1000 * grid:.0f} ms", *(f"{each:.2f} s" for each in fits)]
        rows.append([f"{n_images:,}", f"{n_labels:,}", *times, f"{gigabytes:.2f} GB"])
    show(
        ["Images", "Labels", "Next grid", "Refit", "Refit that chooses features", "Refit and new guesses", "Memory"],
        rows,
        f"On perturbed copies of the features of {data.name}, on {hardware()}.",
    )


def main() -> None:
    sets = photograph_sets()
    show_accuracy(sets)
    show_speed(max(sets, key=lambda data: len(data.labels)))


if __name__ == "__main__":
    main()
