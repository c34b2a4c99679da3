import numpy as np
import pytest

from radpl import RadplError
from radpl.evaluation.trial import Trial
from radpl.features.samples import Samples

LABELS = np.repeat(["a", "b", "c"], [23, 12, 6])
ROWS = np.arange(len(LABELS))


def folds_of(n_folds=3, seed=0, split_copies=False, **arrays):
    """Return the training rows and the test rows of each fold."""
    samples = Samples(None, **{"labels": LABELS} | arrays)
    trials = [Trial("nn", folds=n_folds, split=fold, seed=seed, split_copies=split_copies) for fold in range(n_folds)]
    return [trial.rows(samples)[::2] for trial in trials]


def test_each_sample_is_tested_once_and_each_class_is_dealt_out_evenly():
    folds = folds_of(5)
    assert sorted(np.concatenate([test for _, test in folds])) == list(ROWS)
    assert all(np.array_equal(train, np.setdiff1d(ROWS, test)) for train, test in folds)
    counts = np.array([np.unique(LABELS[test], return_counts=True)[1] for _, test in folds])
    assert np.ptp(counts, axis=0).max() == 1
    assert np.ptp(counts.sum(axis=1)) == 1


def test_the_seed_decides_the_folds():
    first, again, other = (folds_of(seed=seed)[0][1].tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_groups_and_the_copies_that_link_them_stay_in_one_fold():
    groups, copies = (ROWS % 7).astype(str), np.where(ROWS == 1, 0, ROWS)
    for train, test in folds_of(groups=groups, copies=copies):
        assert not set(groups[train]) & set(groups[test])
        assert not set(copies[train]) & set(copies[test])
        assert set(LABELS[train]) == {"a", "b", "c"}


def test_copies_are_parted_only_on_request():
    copies = ROWS - ROWS % 2
    for split_copies in (False, True):
        shared = [
            set(copies[train]) & set(copies[test]) for train, test in folds_of(split_copies=split_copies, copies=copies)
        ]
        assert any(shared) == split_copies


def test_guesses_are_neither_trained_nor_tested_on():
    for train, test in folds_of(is_guess=ROWS < 10):
        assert sorted([*train, *test]) == list(ROWS[10:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_folds": 7}, "class 'c' has too few samples for 7 folds: it has 6 and needs 7; lower folds"),
        ({"copies": np.minimum(ROWS, 36)}, r"it has 2 once near-copies count as one \(6 in all\)"),
        ({"groups": np.minimum(ROWS, 35)}, "class 'c' has too few groups"),
        ({"groups": ROWS % 2}, "3 folds need as many distinct groups, but there are 2"),
        ({"is_guess": ROWS > 36}, "too few labels are from a person: class 'c' has 2 and needs 3"),
        ({"labels": np.zeros(9)}, "at least two classes"),
    ],
)
def test_a_set_that_is_too_small_is_refused_with_the_cause(options, message):
    with pytest.raises(RadplError, match=message):
        folds_of(**options)
