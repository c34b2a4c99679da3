"""Small tables, and versions of a model that are trained on them."""

import numpy as np

from radpl import KernelRADPL
from radpl.datasets import Dataset
from radpl.evaluation.findings import Findings
from radpl.model.training import Recipe, train_on
from radpl.release.contenders import Challenger
from radpl.release.division import Division
from radpl.storage.record import Record
from tests.samples import blobs

CLASSIFIER = KernelRADPL(whitening=0, gamma=0.4, random_state=0)
X, Y = blobs(100, 40, n_classes=4, spread=0.6)
ROWS = np.random.RandomState(0).permutation(len(X))
X, Y = X[ROWS], Y[ROWS]


def table(X, y, **others):
    return Dataset(np.asarray(y), [f"row {row[:2]}" for row in X], matrix=X, **others)


def challenger(dataset, *earlier, share=0.3):
    division = Division.by_content(dataset, share, CLASSIFIER, [each.model.trained_on for each in earlier])
    return Challenger.of(
        Findings.of(train_on(division.training, Recipe(CLASSIFIER))), division.evaluation_set, Record()
    )


def shuffled(y):
    return np.random.RandomState(0).permutation(y)
