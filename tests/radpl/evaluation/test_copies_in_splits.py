"""Near-copies stay on one side of a random split, and a model's guesses are never tested on."""

import json
from dataclasses import replace

import numpy as np
import pytest
import sklearn
from sklearn.model_selection import cross_val_score, cross_validate

from radpl import Dataset, GivenSplit, PerClassSplit, RadplError, load_dataset
from radpl.baselines import NearestNeighbour
from radpl.evaluation.feature_set import FeatureSet, labels_of
from radpl.evaluation.splits import split_indices
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features.near_copies import raw_copies
from radpl.features.samples import Samples
from radpl.solvers.copies import as_groups
from tests.samples import blobs, frames, textures, write_images

#: Four frames each of 48 samples, whose labels mean nothing.
X, Y, SOURCES = frames(np.random.RandomState(0).randn(48, 40), np.arange(48) % 4)
NAMES = list(map(str, range(len(Y))))
SAMPLES = replace(labels_of(Dataset(Y, NAMES, X)), values=X)


def shared_sources(first, second):
    return set(SOURCES[first]) & set(SOURCES[second])


@pytest.mark.parametrize("settings", [{}, {"train_per_class": 5}, {"withhold": 1}], ids=str)
def test_copies_do_not_inflate_the_accuracy_unless_they_are_split(settings):
    assert fit_trial(Trial("nn", **settings), SAMPLES).accuracy < 0.5
    assert fit_trial(Trial("nn", split_copies=True), SAMPLES).accuracy > 0.8


@pytest.mark.parametrize("groups", [None, np.arange(len(Y)) // 2, (np.arange(len(Y)) + 2) // 4 + SOURCES // 2])
@pytest.mark.parametrize("split", range(3))
def test_training_pile_and_test_share_no_copy_and_no_group(groups, split):
    seen, pile, test = Trial("nn", pile=0.5, split=split).rows(replace(SAMPLES, groups=groups))
    for first, second in ((seen, pile), (seen, test), (pile, test)):
        assert not shared_sources(first, second)
        assert groups is None or set(groups[first]).isdisjoint(groups[second])


def test_a_count_trains_on_that_many_distinct_samples_and_tests_on_all_others():
    seen, _, test = Trial("nn", train_per_class=5).rows(SAMPLES)
    assert np.bincount(Y[seen]).tolist() == [5] * 4
    assert len(set(SOURCES[seen])) == 20
    assert len(test) == 28 * 4


def test_a_share_is_of_the_distinct_samples_and_loses_none():
    seen, _, test = Trial("nn", train_per_class=0.25).rows(SAMPLES)
    assert np.bincount(Y[seen]).tolist() == [3 * 4] * 4
    assert len(seen) + len(test) == len(Y)


@pytest.mark.parametrize("groups", [None, SOURCES[::-1] // 2])
@pytest.mark.parametrize("per_class", [0.5, 8])
def test_a_set_without_copies_is_split_as_with_split_copies(groups, per_class):
    trial, distinct = Trial("nn", train_per_class=per_class, pile=0.5), np.arange(len(Y))
    expected = replace(trial, split_copies=True).rows(replace(SAMPLES, groups=groups))
    np.testing.assert_equal(trial.rows(replace(SAMPLES, groups=groups, copies=distinct)), expected)


def test_the_papers_splits_never_change():
    assert split_indices(np.arange(12) % 2, 2, 0, 0)[0].tolist() == [1, 3, 6, 10]


def test_a_class_with_too_few_distinct_samples_is_named():
    with pytest.raises(RadplError, match=r"class '0' .* its 48 are 12 .* needs 13; lower train_per_class"):
        Trial("nn", train_per_class=12).rows(SAMPLES)
    one_shot = replace(SAMPLES, copies=np.where(Y == 2, 8, SAMPLES.copies))
    with pytest.raises(RadplError, match=r"class '2' .* its 48 are 1 .*--split-copies"):
        Trial("nn").rows(one_shot)
    with pytest.raises(RadplError, match="class '2' has too few distinct groups"):
        Trial("nn").rows(replace(one_shot, groups=SOURCES))


def test_a_duplicate_under_another_label_is_not_tested_against_its_twin():
    rows, labels = blobs(10, 12, n_classes=2)
    rows[10:14] = rows[:4]
    samples = labels_of(Dataset(labels, NAMES[:20], rows))
    for split in range(5):
        seen, _, test = Trial("nn", split=split).rows(samples)
        assert set(rows[seen, 0]).isdisjoint(rows[test, 0])


@pytest.mark.parametrize("width", [1, 2, 30])
def test_rows_that_only_point_the_same_way_are_no_copies(width):
    assert len(set(raw_copies(*blobs(100, width)))) > 290


def test_copies_are_found_beside_a_large_column_and_at_another_scale():
    rng = np.random.RandomState(0)
    with_clock = np.column_stack([X, 1e4 * rng.rand(len(X))])
    assert len(set(raw_copies(with_clock, Y))) < 60
    np.testing.assert_array_equal(raw_copies(X * rng.uniform(1, 3, (len(X), 1)), Y), as_groups(SOURCES))


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    images, labels = textures(per_class=6)
    noisy = np.repeat(images, 2, axis=0) + np.random.RandomState(0).normal(0, 1, (36, 48, 48))
    folder = write_images(tmp_path_factory.mktemp("shots"), noisy.clip(0, 255).astype(np.uint8), np.repeat(labels, 2))
    return load_dataset(folder)


@pytest.mark.parametrize(
    "steps", [[], [{"pixels": {"size": 1}}], ["illumination", {"random_faces": {"n_components": 2}}]]
)
def test_every_feature_set_of_a_data_set_has_the_same_copies(shots, steps):
    copies = FeatureSet.extract("set", "digest", shots, steps).samples.copies
    assert copies.tolist() == [row - row % 2 for row in range(36)]


def test_copies_and_guesses_are_stored_and_earlier_features_take_them_from_the_raw_set(shots, tmp_path):
    dataset = replace(shots, is_guess=np.arange(36) % 12 == 0)
    made = FeatureSet.extract("set", "digest", dataset, ["pixels"])
    made.save(tmp_path)
    np.testing.assert_equal(FeatureSet.load(tmp_path, None).samples.arrays(), made.samples.arrays())
    index = json.loads((tmp_path / "features.json").read_text())
    (tmp_path / "features.json").write_text(json.dumps(index | {"version": 3}))
    for name in ("copies.npy", "is_guess.npy"):
        (tmp_path / name).unlink()
    assert FeatureSet.load(tmp_path, lambda: dataset).digest == made.digest
    with pytest.raises(RadplError, match="the data set has changed"):
        FeatureSet.load(tmp_path, lambda: dataset.subset(np.arange(30)))


def test_the_splitter_keeps_copies_together_as_an_experiment_does():
    np.testing.assert_equal(next(PerClassSplit().split(X, Y)), Trial("nn").rows(SAMPLES)[::2])
    assert cross_val_score(NearestNeighbour(), X, Y, cv=PerClassSplit(n_splits=1, split_copies=True)) > 0.8
    with pytest.raises(RadplError, match=r"cannot search X for near-copies .*NaN.*split_copies=True"):
        next(PerClassSplit().split(X * np.nan, Y))


def test_the_splitters_get_their_groups_under_metadata_routing():
    routed = {"params": {"groups": SOURCES // 8}, "return_indices": True}
    with sklearn.config_context(enable_metadata_routing=True):
        model = NearestNeighbour().set_fit_request(groups=False)
        found = cross_validate(model, X, Y, cv=PerClassSplit(n_splits=1), **routed)["indices"]
        assert set(SOURCES[found["train"][0]] // 8).isdisjoint(SOURCES[found["test"][0]] // 8)
        with pytest.raises(RadplError, match="groups on both sides"):
            cross_validate(model, X, Y, cv=GivenSplit(["train", "test"] * 96), **routed)


@pytest.mark.parametrize("settings", [{}, {"split_copies": True}, {"pile": 0.5}], ids=str)
def test_a_random_split_leaves_a_models_guesses_out(settings):
    is_guess = SOURCES >= 24
    rows = np.concatenate(Trial("nn", **settings).rows(replace(SAMPLES, is_guess=is_guess)))
    assert sorted(rows) == np.flatnonzero(~is_guess).tolist()


def test_a_sets_own_split_trains_on_guesses_and_tests_on_none():
    parts, is_guess = np.array(["train", "train", "test", "test"]), np.array([True, False, True, False])
    samples, trial = Samples(None, Y[:4], parts=parts, is_guess=is_guess), Trial("nn", given_split=True)
    assert [rows.tolist() for rows in trial.rows(samples)] == [[0, 1], [], [3]]
    with pytest.raises(RadplError, match="no label in the set's own test part is from a person"):
        trial.rows(replace(samples, is_guess=parts == "test"))


def test_too_few_labels_from_a_person_are_refused():
    is_guess = (Y == 1) & (np.arange(len(Y)) != 4)
    with pytest.raises(RadplError, match=r"from a person: class '1' has 1 and needs 2.*docs/pile\.md"):
        Trial("nn").rows(replace(SAMPLES, is_guess=is_guess))
