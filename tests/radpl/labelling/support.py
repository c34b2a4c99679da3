"""Sessions on made-up features, which need no images and no network."""

import csv

import numpy as np

from radpl.features.bank import CandidateRows
from radpl.features.networks.catalog import find_network
from radpl.images.intake import Intake
from radpl.images.scale import Scale
from radpl.labelling.feature_store import FeatureStore
from radpl.labelling.label_file import LabelFile
from radpl.labelling.learner import Learner
from radpl.labelling.session import Session
from tests.samples import blobs

NAMES = ["fox", "deer", "empty"]


class Desk:
    """A session with its learner, and the true class of each image."""

    def __init__(self, folder, per_class=40, n_classes=3, spread=3.0, n_read=None, start=None):
        values, labels = blobs(per_class, 216, n_classes, spread)
        order = np.random.RandomState(0).permutation(len(labels))
        self.truth = [NAMES[label] for label in labels[order]]
        intake = Intake((8, 8), Scale(), True, True)
        self.blocks = CandidateRows.of(values[order], ["colours"], intake, find_network("efficientnet-lite0"))
        self.path = folder / "labels.csv"
        samples = [f"photos/{row}.jpg" for row in range(len(labels))]
        self.session = Session(LabelFile(self.path, samples), FeatureStore(len(labels)), start, seed=0)
        self.learner = Learner(self.session)
        self.read(range(len(labels))[:n_read])

    def read(self, rows):
        self.session.store.add(list(rows), self.blocks[list(rows)])
        self.learner.catch_up()

    def correct(self):
        grid = self.session.grid()
        wrong = [row for row in grid.rows if grid.guesses.get(row) != self.truth[row]]
        for row in wrong:
            self.session.label([row], self.truth[row])
        self.learner.catch_up()
        return len(wrong)

    def finish_grid(self):
        n_corrected = self.correct()
        self.session.accept()
        return n_corrected

    def table(self):
        return rows_of(self.path)


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))
