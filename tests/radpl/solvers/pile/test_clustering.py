"""The test of whether unlabelled samples cluster by class, and the pseudo-labels that it judges."""

import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import NearestNeighbors

from radpl.solvers.pile.clustering import earned_weight, neighbour_agreement
from radpl.solvers.pile.pseudo_labels import predict_pseudo_labels
from tests.samples import blobs


def test_the_agreement_is_kappa_over_five_nearest_neighbours():
    X, y = blobs(30, 10, spread=0.7)
    X, y = X[:70], y[:70]
    neighbours = NearestNeighbors(n_neighbors=5).fit(X).kneighbors(return_distance=False)
    chance = (9 + 9 + 1) / 49
    expected = (np.mean(y[neighbours] == y[:, None]) - chance) / (1 - chance)
    assert 0.2 < expected < 0.9
    assert neighbour_agreement(rbf_kernel(X), y) == pytest.approx(expected)


def test_classes_that_cut_across_the_clusters_agree_only_by_chance():
    X, clusters = blobs(100, 10)
    matrix = rbf_kernel(X)
    assert neighbour_agreement(matrix, clusters) == 1
    assert abs(neighbour_agreement(matrix, np.arange(300) % 3)) < 0.1


@pytest.mark.parametrize(("predicted", "expected"), [([1], 0), ([2] * 9, 0), ([0, 1], -1)])
def test_one_predicted_class_or_too_few_samples_are_no_evidence(predicted, expected):
    assert neighbour_agreement(np.eye(len(predicted)), np.array(predicted)) == expected


@pytest.mark.parametrize(
    ("agreement", "n_classes", "expected"), [(0.7, 2, 0), (1, 2, 0.2), (0.7, 5, 0.32), (1, 20, 0.5), (-1, 20, 0)]
)
def test_fewer_classes_need_more_agreement(agreement, n_classes, expected):
    assert earned_weight(agreement, n_classes) == pytest.approx(expected)


def test_a_labelled_sample_near_the_mean_does_not_take_the_other_classes():
    pile, truth = blobs(30, 100, spread=0.5)
    labelled = blobs(1, 100, spread=0.5, seed=1)[0]
    labelled[0] = pile[truth == 0].mean(axis=0)
    matrix = rbf_kernel(np.concatenate([labelled, pile]), gamma=0.004)
    assert np.mean(matrix[3:, :3].argmax(axis=1) == 0) > 0.9
    assert np.mean(predict_pseudo_labels(matrix, np.arange(3)).predicted == truth) > 0.9


def test_a_kernel_that_tells_no_samples_apart_predicts_one_class():
    assert predict_pseudo_labels(np.ones((9, 9)), np.arange(2)).predicted.tolist() == [0] * 7
