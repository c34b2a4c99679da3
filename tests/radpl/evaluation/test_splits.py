import numpy as np
import pytest
from sklearn.model_selection import cross_val_score

from radpl import RADPL, GivenSplit, PerClassSplit, RadplError
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features.samples import Samples
from tests.samples import subspaces

X, Y = subspaces((24,) * 4, noise=1.5)


@pytest.mark.parametrize("groups", [None, np.arange(96) // 8])
def test_scikit_learn_gets_the_splits_of_an_experiment(groups):
    splits = PerClassSplit(8, 3, random_state=5)
    scores = cross_val_score(RADPL(random_state=0), X, Y, groups=groups, cv=splits, params={"groups": groups})
    trials = [Trial("radpl", {"random_state": 0}, train_per_class=8, seed=5, split=split) for split in range(3)]
    assert scores.tolist() == [fit_trial(trial, Samples(X, Y, groups=groups)).accuracy for trial in trials]
    assert len(set(scores)) > 1


@pytest.mark.parametrize("groups", [np.arange(96) % 12, Y * 10 + np.arange(96) % 4], ids=["across", "within"])
def test_no_group_is_on_both_sides_and_every_class_is(groups):
    for train, test in PerClassSplit(0.5, 20).split(X, Y, groups):
        assert not set(groups[train]) & set(groups[test])
        assert set(Y[train]) == set(Y[test]) == {0, 1, 2, 3}
        assert 30 <= len(train) <= 66
        assert len(train) + len(test) == 96
    with pytest.raises(RadplError, match="nothing is left to test"):
        next(PerClassSplit().split(X, Y, Y))


def test_a_given_split_scores_its_test_part_or_else_its_validation_part():
    parts = np.array(["train", "validation", "test", "train"])
    assert [rows.tolist() for rows in next(GivenSplit(parts).split())] == [[0, 3], [2]]
    assert [rows.tolist() for rows in next(GivenSplit(parts[:2]).split())] == [[0], [1]]
    with pytest.raises(RadplError, match="on both sides, such as 'a'"):
        next(GivenSplit(parts).split(groups=list("abac")))
    with pytest.raises(RadplError, match="no such split"):
        next(GivenSplit(None).split())
