"""The mathematics of the detector, each piece against a plain version of it."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from radpl.solvers.anomaly import coreset
from radpl.solvers.anomaly.dictionary import Misfit, PatchAtoms, Patches
from radpl.solvers.anomaly.good_scores import GoodScores, images_needed
from radpl.solvers.anomaly.learning import PatchSource, learn_dictionary
from radpl.solvers.anomaly.local_code import LOCALITY, NEIGHBOURS, local_residuals, nearest_atoms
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
