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


def wildlife():
    """Return the blocks of some images, from a network that reads no text, and their classes."""
    values, labels = blobs(40, 216, len(NAMES))
    intake = Intake((8, 8), Scale(), True, True)
    return CandidateRows.of(values, ["colours"], intake, find_network("efficientnet-lite0")), np.array(NAMES)[labels]


class Desk:
    """A session with its learner, and the true class of each image."""

    def __init__(self, folder, images=None, n_read=None, descriptions=None):
        blocks, names = images or wildlife()
        order = np.random.RandomState(0).permutation(len(names))
        self.blocks, self.truth = blocks[order], names[order].tolist()
        self.path = folder / "labels.csv"
        file = LabelFile(self.path, [f"photos/{row}.jpg" for row in range(len(names))])
        self.session = Session(file, FeatureStore(len(names)), seed=0, descriptions=descriptions)
        self.learner = Learner(self.session)
        self.read(range(len(names))[:n_read])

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
