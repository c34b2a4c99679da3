"""The mathematics of the detector, each piece against a plain version of it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from radpl.solvers.anomaly import coreset
from radpl.solvers.anomaly.dictionary import LEAST_LIKENESS, WHOLE_WEIGHT, Misfit, PatchAtoms, Patches
from radpl.solvers.anomaly.good_scores import GoodScores, images_needed
from radpl.solvers.anomaly.learning import MAX_WHOLE_WEIGHT, PatchDictionary, PatchSource, learn_dictionary
from radpl.solvers.anomaly.local_code import LOCALITY, NEIGHBOURS, local_residuals, nearest_atoms, nearest_residuals
from tests.samples import unit


def points(count, width=12, seed=0):
    return unit(np.random.RandomState(seed).randn(count, width))


def image(seed):
    rows = points(21, seed=seed).astype(np.float32)
    return Patches(rows[1:].reshape(4, 5, -1), rows[0])


def source(images, groups=None):
    def batches(rows):
        return [[images[row] for row in rows[start : start + 3]] for start in range(0, len(rows), 3)]

    return PatchSource(batches, np.arange(len(images)) if groups is None else np.array(groups))


@pytest.mark.parametrize("n_atoms", [1, 2, 17, 200])
def test_the_search_finds_the_nearest_atoms(n_atoms):
    patches, atoms = points(30), points(n_atoms, seed=1)
    expected = np.argsort(cdist(patches, atoms), axis=1)[:, :3]
    np.testing.assert_array_equal(np.sort(nearest_atoms(patches, atoms, 3)), np.sort(expected))


def test_the_residual_is_the_minimum_of_the_objective():
    (patch,), atoms = points(1), points(40, seed=1)
    distances = np.square(atoms - patch).sum(axis=1)
    near = np.argsort(distances)[:NEIGHBOURS]

    def objective(free):
        weights = np.append(free, 1 - free.sum())
        return np.square(patch - weights @ atoms[near]).sum() + LOCALITY * weights**2 @ distances[near]

    assert local_residuals(patch[None], atoms)[0] == pytest.approx(minimize(objective, np.zeros(2)).fun, rel=1e-4)


def test_a_patch_among_repeated_atoms_has_no_residual():
    assert local_residuals(points(1), np.repeat(points(1), 5, axis=0))[0] < 1e-5


def test_the_shortlist_changes_no_choice_of_the_greedy_rule(monkeypatch):
    monkeypatch.setattr(coreset, "SHORTLIST", 8)
    given, expected = points(150), [0]
    while len(expected) < 60:
        expected.append(cdist(given, given[expected]).min(axis=1).argmax())
    assert coreset.farthest_first(given, 60).tolist() == expected


def test_no_point_is_chosen_twice_even_if_all_are_equal():
    assert len(set(coreset.farthest_first(np.repeat(points(1, 200), 30, axis=0), 20))) == 20


@pytest.mark.parametrize(
    ("count", "copies", "draw"), [(19, 1, "exponential"), (50, 1, "exponential"), (30, 4, "normal")]
)
def test_the_stated_share_of_new_scores_passes_the_threshold(count, copies, draw):
    scores = getattr(np.random.RandomState(0), draw)(size=(300, count + 200))
    groups = np.repeat(np.arange(count), copies)
    rates = [np.mean(row[count:] > GoodScores(row[groups], groups).threshold(0.05)) for row in scores]
    assert np.mean(rates) == pytest.approx(0.05, abs=0.012)


def test_a_few_scores_extrapolate_to_a_threshold_above_them_all():
    scores = np.random.RandomState(0).normal(0, 0.17, (100, 204))
    thresholds = np.array([GoodScores(row[:4], np.arange(4)).threshold(0.05) for row in scores])
    assert (thresholds >= scores[:, :4].max(axis=1)).all()
    assert 0.02 < np.mean(scores[:, 4:] > thresholds[:, None]) < 0.07


@pytest.mark.parametrize("count", [1, 5, 60])
def test_the_familiarity_crosses_the_rate_at_the_threshold(count):
    good = GoodScores(np.random.RandomState(0).normal(0, 0.2, count), np.arange(count))
    below, above = good.share_above(good.threshold(0.05) + np.array([-1e-6, 1e-6]))
    assert below >= 0.05 > above


def test_the_images_that_a_rate_needs():
    assert [images_needed(rate) for rate in (0.1, 0.05, 0.03, 0.01)] == [9, 19, 33, 99]


def test_each_image_is_scored_without_its_group():
    images, groups = [image(0), image(1), image(0), image(2)], [0, 1, 0, 3]
    learned = learn_dictionary(source(images, groups), None, None, 1000, 1)
    others = PatchAtoms.covering([PatchAtoms.of(each.rows, each.whole) for each in images[1::2]], 1000)
    expected = Misfit.of(images[0], others).score(learned.usual_distance)
    np.testing.assert_allclose(learned.good_scores.scores[[0, 2]], expected)
    assert learned.score(images[0]) < expected - 3


def test_the_atoms_are_bounded_however_many_images_there_are():
    good, defective = ([image(seed) for seed in seeds] for seeds in (range(40), range(40, 50)))
    learned = learn_dictionary(source(good), None, source(defective), 32, 1)
    assert len(learned.good.patches) == 32
    assert len(learned.defective.patches) == 8
    assert len(learned.defective_scores) == 10


def test_a_known_defect_counts_for_more_than_an_equally_strange_patch():
    good = PatchAtoms.of(image(0).rows, image(0).whole)
    flawed = Patches(image(0).grid.copy(), image(0).whole)
    flawed.grid[0, :2] = points(2, seed=9)
    known = PatchAtoms.of(flawed.grid[0, :1], flawed.whole)
    alone = Misfit.of(flawed, good)
    kept = alone.beside(flawed, known).residuals[0, :2] / alone.residuals[0, :2]
    assert kept[0] > 0.99
    assert kept[1] < 0.7


@pytest.mark.parametrize(("floor", "count"), [(0.01, 2), (100, 1)])
def test_only_patches_that_stand_out_become_defective_atoms_but_always_one(floor, count):
    good, flawed = PatchAtoms.of(image(0).rows, image(0).whole), image(0)
    flawed.grid[0, :2] = points(2, seed=9)
    atoms = good.worst_of(flawed, floor).patches
    assert len(atoms) == count
    assert cdist(atoms, points(2, seed=9)).min(axis=1).max() < 0.01


def part(seed, *, odd_patch=False, odd_whole=False):
    """Return a noisy copy of one image, with a defect in a patch or in its class token."""
    rows = points(21) + 0.05 * points(21, seed=seed)
    rows[:2] += np.array([[odd_whole], [odd_patch]]) * points(2, seed=seed + 100)
    rows = unit(rows).astype(np.float32)
    return Patches(rows[1:].reshape(4, 5, -1), rows[0])


def learned_with(defective):
    return learn_dictionary(source([part(seed) for seed in range(1, 7)]), None, source(defective), 1000, 1)


def test_the_term_that_shows_the_given_defects_gets_more_weight():
    local = learned_with([part(seed, odd_patch=True) for seed in (7, 8, 9)])
    logical = learned_with([part(seed, odd_whole=True) for seed in (7, 8, 9)])
    assert 0 < local.whole_weight < WHOLE_WEIGHT
    assert logical.whole_weight == MAX_WHOLE_WEIGHT


def test_one_defective_image_leaves_the_weight_as_it_is():
    assert learned_with([part(7, odd_whole=True)]).whole_weight == WHOLE_WEIGHT


@pytest.mark.parametrize("defect", ["odd_patch", "odd_whole"])
def test_new_and_held_out_images_are_scored_by_one_rule(defect):
    learned = learned_with([part(seed, **{defect: True}) for seed in (7, 8, 9)])
    others = PatchAtoms.covering([PatchAtoms.of(each.rows, each.whole) for each in map(part, range(2, 7))], 1000)
    assert replace(learned, good=others).score(part(1)) == pytest.approx(learned.good_scores.scores[0])


def test_patches_that_are_unlike_the_known_defects_are_all_reduced_alike():
    learned = learned_with([part(7, odd_patch=True)])
    kept = learned.misfit(part(10)).residuals / learned.good.residuals(part(10))
    np.testing.assert_allclose(kept, np.sqrt(LEAST_LIKENESS))


def test_a_dictionary_that_was_stored_without_its_settings_keeps_its_scores():
    stored = learned_with([part(seed, odd_whole=True) for seed in (7, 8, 9)]).stored()
    del stored["whole_weight"], stored["least_likeness"]
    earlier, new = PatchDictionary(**stored), part(10)
    residuals = earlier.good.residuals(new).ravel()
    to_defects = nearest_residuals(new.rows, earlier.defective.patches.astype(np.float32))
    whole = earlier.good.whole_distance(new) + earlier.usual_distance
    patch_term = np.log(np.max(residuals**1.5 / np.sqrt(residuals + to_defects)))
    whole_term = np.log(whole**1.5 / np.sqrt(whole + earlier.defective.whole_distance(new)))
    assert earlier.score(new) == pytest.approx(patch_term + 0.3 * whole_term, abs=1e-3)
