"""Which samples train, and which are held out to judge."""

from dataclasses import replace

import numpy as np
import pytest

from radpl import AutoRADPL, RadplError
from radpl.datasets import Dataset
from radpl.images.sequence import ImageList
from radpl.release.division import Division
from tests.radpl.release.support import CLASSIFIER, X, Y, challenger, shuffled, table
from tests.samples import frames, textures


def held_out(each):
    return set(each.evaluation_set.holdout.digests)


def trained(each):
    return set(each.model.trained_on.digests)


@pytest.fixture(scope="module")
def champion():
    return challenger(table(X[:200], Y[:200]))


def test_a_sample_keeps_its_side_with_no_history_whatever_its_place_label_or_company(champion):
    later = challenger(table(X[::-1], shuffled(Y)))
    assert held_out(champion) <= held_out(later)
    assert trained(champion) <= trained(later)
    assert len(held_out(later)) == pytest.approx(0.3 * len(X), rel=0.25)


def test_near_copies_stay_together_and_later_ones_join_their_side():
    rows, labels, sources = frames(X[:80], Y[:80])
    digests = np.array(table(rows, labels).as_training_set.digests)
    first = challenger(table(rows[::4], labels[::4]))
    alone, later = challenger(table(rows, labels)), challenger(table(rows, labels), first)
    for each in (alone, later):
        is_held_out = np.isin(digests, list(held_out(each)))
        assert set(sources[is_held_out]).isdisjoint(sources[~is_held_out])
    assert held_out(first) <= held_out(later)
    assert not held_out(first) <= held_out(alone)
    assert later.holdout_measurement.n_independent == len(held_out(first))


def test_a_sample_that_ties_both_sides_does_neither(champion):
    groups = np.array(table(X[:201], Y[:201]).as_training_set.digests)
    first = challenger(table(X[:200], Y[:200], groups=groups[:200]))
    groups[np.isin(groups, [min(held_out(first)), min(trained(first)), groups[200]])] = "bridge"
    division = Division.by_content(table(X[:201], Y[:201], groups=groups), 0.3, CLASSIFIER, [first.model.trained_on])
    assert set(division.evaluation_set.holdout.digests) == held_out(first)
    assert division.n_set_aside == 1


def test_a_group_stays_whole_and_keeps_its_side_as_it_grows():
    groups = np.arange(len(X)) % 40
    sides = []
    for count in (120, 400):
        division = Division.by_content(table(X[:count], Y[:count], groups=groups[:count]), 0.3, CLASSIFIER, [])
        sides.append(set(division.training.groups))
        assert len(division.training) == len(sides[-1]) * count / 40 < count
    assert sides[0] == sides[1]


def test_a_file_that_is_edited_in_place_keeps_its_side(champion):
    edited = replace(table(X[:200], Y[:200]), matrix=X[:200] + 1e-6)
    assert challenger(edited, champion).evaluation_set.holdout.names == champion.evaluation_set.holdout.names


def test_a_small_class_is_always_trained():
    assert challenger(table(X[:60], [*Y[:50], *range(10, 20)]), share=0.9).model.classes_[-10:].tolist() == [
        *range(10, 20)
    ]


def test_another_set_judges_without_what_was_trained_on():
    other = table(np.vstack([X[:3], X[3:5] + 0.01, X[200:250]]), [*Y[:5], *Y[200:250]])
    division = Division.of_two(table(X[:200], Y[:200]), other, "other", CLASSIFIER)
    assert len(division.training) == 200
    assert division.evaluation_set.holdout.names == other.names[5:]
    with pytest.raises(RadplError, match="not of the training samples' kind"):
        Division.of_two(table(X, Y), table(X[:, :9], Y), "other", CLASSIFIER)
    with pytest.raises(RadplError, match="none of the training set's classes"):
        Division.of_two(table(X, Y), table(X, Y + 10), "other", CLASSIFIER)


def test_a_pile_loses_the_held_out_images_and_their_near_copies():
    images, labels = textures(per_class=15)
    dataset = Dataset(labels, list(map(str, range(45))), images=ImageList(images), image_shape=(48, 48))
    division = Division.by_content(dataset, 0.3, AutoRADPL(candidates=["pixels"]), [])
    fresh, held = textures(seed=1)[0], np.stack(division.evaluation_set.samples)
    np.testing.assert_array_equal(list(division.without_holdout([*held, *fresh, *held + 1])), fresh)


def test_a_guess_never_judges_and_keeps_its_side_until_it_is_confirmed(champion):
    is_guess = np.arange(200) >= 100
    guessed = Division.by_content(table(X[:200], Y[:200], is_guess=is_guess), 0.3, CLASSIFIER, [])
    by_people = set(table(X[:100], Y[:100]).as_training_set.digests)
    assert set(guessed.evaluation_set.holdout.digests) == held_out(champion) & by_people
    assert guessed.n_unused_guesses == len(held_out(champion) - by_people)
    assert set(guessed.training.as_training_set.digests) == trained(champion)


def test_a_guess_in_another_set_does_not_judge():
    other = table(X[200:250], Y[200:250], is_guess=np.arange(50) < 20)
    assert (
        Division.of_two(table(X[:200], Y[:200]), other, "other", CLASSIFIER).evaluation_set.holdout.names
        == other.names[20:]
    )
