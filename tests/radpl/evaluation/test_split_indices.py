import numpy as np
import pytest

from radpl import RadplError
from radpl.evaluation.splits import split_indices
from tests.samples import subspaces

X, Y = subspaces((10, 11, 20))


def test_splits_are_seeded_disjoint_and_drawn_per_class():
    train, test = split_indices(Y, 4, seed=0, split=1)
    assert np.bincount(Y[train]).tolist() == [4, 4, 4]
    assert sorted([*train, *test]) == list(range(41))
    assert np.bincount(Y[split_indices(Y, 0.5, 0, 0)[0]]).tolist() == [5, 6, 10]
    draws = {tuple(split_indices(Y, 4, seed, split)[0]) for seed in range(3) for split in range(3)}
    assert len(draws) == 9
    assert tuple(split_indices(np.array(["z", "a", "m"])[Y], 4, 0, 1)[0]) == tuple(train)


def test_a_split_that_leaves_nothing_to_test_is_refused():
    with pytest.raises(RadplError, match=r"class '0' \(10 samples\)"):
        split_indices(Y, 10, 0, 0)
