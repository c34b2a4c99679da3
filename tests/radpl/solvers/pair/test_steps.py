"""Each step of a round agrees with a calculation that shares no code with it."""

import numpy as np
import pytest
from scipy.linalg import qr
from scipy.optimize import nnls

from radpl.solvers.grouping import Grouped
from radpl.solvers.pair import filters, steps, wide_filters
from radpl.solvers.pair.filters import Filters
from radpl.solvers.pair.neighbours import Neighbours
from radpl.solvers.pair.problem import Problem
from radpl.solvers.pair.start import pivots
from radpl.solvers.sweeps import sweep_atoms, sweep_codes
from tests.samples import numeric_gradient, subspaces, unit

WEIGHTS = steps.Weights(alpha=0.03, beta=0.05, lam=1e-3, atom_length=0.3, smoothing=0.2, filter_smoothing=0.3)


@pytest.fixture
def midway(request):
    """Return a problem and the state of its one batch after a round. A test may pass the number of features."""
    X, y = subspaces((6, 6, 6), getattr(request, "param", 9), noise=0.3)
    order = np.argsort(y, kind="stable")
    problem = Problem(Grouped(unit(X)[order], y[order], order, order), 3, np.random.RandomState(0), None)
    state = steps.State.start(problem.batches[0], problem.starts[0], problem.gram, WEIGHTS)
    first = filters.solve_directly(steps.filter_system(state, WEIGHTS), problem.gram)
    steps.set_filters(state, Filters(first, problem.gram))
    steps.update_codes(state)
    steps.update_atoms(state, WEIGHTS)
    steps.update_norm_weights(state, WEIGHTS)
    steps.update_neighbours(state)
    return problem, state


def test_filter_step_zeroes_the_gradient_of_its_majoriser(midway):
    problem, state = midway
    Z, others = problem.gram.samples[:6].T, problem.gram.samples[6:].T
    S, W, old = state.codes[0].T, state.neighbours.dense()[0], state.filters.rows[0]
    apart = Z - others.mean(axis=1, keepdims=True)

    def majoriser(P):
        C = P @ Z
        return (
            ((S - C) ** 2 * state.code_weights[0].T).sum()
            + WEIGHTS.alpha * (((P @ others) ** 2).sum() + (P**2 * state.column_weights[0]).sum())
            + WEIGHTS.beta * ((C - C @ W) ** 2).sum()
            + WEIGHTS.lam
            * (((C - C.mean(axis=1, keepdims=True)) ** 2).sum() - 2 * 6 * ((old @ apart) * (P @ apart)).sum())
        )

    new = filters.solve_directly(steps.filter_system(state, WEIGHTS), problem.gram)[0]
    assert np.abs(numeric_gradient(majoriser, old)).max() > 1e-2
    assert np.abs(numeric_gradient(majoriser, new)).max() < 1e-7


@pytest.mark.parametrize("shift", [0.01, 1.0])
def test_conjugate_gradients_reach_the_direct_solution_from_any_shift(midway, monkeypatch, shift):
    problem, state = midway
    monkeypatch.setattr(filters, "TOLERANCE", 1e-10)
    system, (shared,) = steps.filter_system(state, WEIGHTS), problem.shared(shift, WEIGHTS)
    found = filters.solve_iteratively(system, shared, state.filters, state.projections)
    np.testing.assert_allclose(found, filters.solve_directly(system, problem.gram), atol=1e-7)


@pytest.mark.parametrize("midway", [40], indirect=True)
@pytest.mark.parametrize("shift", [0.01, 1.0])
def test_the_search_on_wide_data_reaches_the_direct_solution_from_any_shift(midway, monkeypatch, shift):
    problem, state = midway
    monkeypatch.setattr(wide_filters, "TOLERANCE", 1e-8)
    system, (inverse,) = steps.filter_system(state, WEIGHTS), problem.shared(shift, WEIGHTS)
    found = wide_filters.solve_iteratively(system, problem.gram, inverse, shift, state.filters)
    np.testing.assert_allclose(found.rows, filters.solve_directly(system, problem.gram), atol=1e-5)
    np.testing.assert_allclose(found.image, found.rows @ problem.gram.samples.T, atol=1e-8)


@pytest.mark.parametrize("midway", [40], indirect=True)
def test_a_search_that_is_cut_short_keeps_better_filters(midway, monkeypatch):
    problem, state = midway
    monkeypatch.setattr(wide_filters, "MAX_STEPS", 1)
    system, (inverse,) = steps.filter_system(state, WEIGHTS), problem.shared(0.01, WEIGHTS)
    exact = Filters(filters.solve_directly(system, problem.gram), problem.gram)
    found = wide_filters.solve_iteratively(system, problem.gram, inverse, 0.01, exact)
    np.testing.assert_array_equal(found.rows, exact.rows)


def test_code_steps_reach_non_negative_least_squares(midway):
    _, state = midway
    for _ in range(300):
        steps.update_codes(state)
    D = state.batch.in_features(state.atoms)[0].T
    for index, sample in enumerate(state.batch.samples[0]):
        v, u = np.sqrt(state.fit_weights[0, index]), np.sqrt(state.code_weights[0, index])
        expected, _ = nnls(np.vstack([v * D, u * np.eye(3)]), np.append(v * sample, u * state.projections[0, index]))
        np.testing.assert_allclose(state.codes[0, index], expected, atol=1e-7)


def test_atom_steps_reach_a_stationary_point_in_the_ball(midway):
    _, state = midway
    for _ in range(2000):
        steps.update_atoms(state, WEIGHTS)
    Z, S, D = state.batch.samples[0], state.codes[0], state.batch.in_features(state.atoms)[0]
    moved = D - 0.01 * numeric_gradient(lambda atoms: (state.fit_weights[0] * (Z - S @ atoms) ** 2).sum(), D)
    projected = moved / np.maximum(np.linalg.norm(moved, axis=1, keepdims=True) / WEIGHTS.atom_length, 1)
    np.testing.assert_allclose(projected, D, atol=1e-6)


def test_sweeps_leave_an_unused_atom_alone():
    atoms, codes = np.eye(2), np.array([[1.0, 0.0]])
    np.testing.assert_array_equal(
        sweep_atoms(atoms, codes.T @ codes, codes.T @ [[3.0, 4.0]]).round(9), [[0.6, 0.8], [0, 1]]
    )
    np.testing.assert_array_equal(sweep_codes(codes, np.diag([1.0, 0.0]), np.array([[2.0, 0.0]])), [[2, 0]])


@pytest.mark.parametrize("size", [4, 15])
def test_neighbour_weights_are_the_ridge_fit_of_each_point_to_the_others(size):
    points = np.random.RandomState(0).randn(size, 6)
    neighbours = Neighbours.fit(points[None])
    W = neighbours.dense()[0]
    for index in range(size):
        others = np.delete(points, index, axis=0)
        expected = np.linalg.solve(others @ others.T + np.eye(size - 1), others @ points[index])
        np.testing.assert_allclose(W[:, index], np.insert(expected, index, 0), atol=1e-10)
    assert neighbours.loss() == pytest.approx(((points - W.T @ points) ** 2).sum() + (W**2).sum())
    np.testing.assert_allclose(neighbours.roughness()[0], (np.eye(size) - W) @ (np.eye(size) - W).T, atol=1e-10)


def test_adding_columns_to_neighbours_equals_a_new_fit():
    points = np.random.RandomState(0).randn(2, 5, 9)
    extended = Neighbours.fit(points[..., :6]).with_columns(points[..., 6:])
    np.testing.assert_allclose(extended.dense(), Neighbours.fit(points).dense(), atol=1e-10)


def test_pivots_are_those_of_a_pivoted_qr():
    samples = np.random.RandomState(0).randn(3, 12, 8)
    expected = [qr(block.T, pivoting=True)[2][:5] for block in samples]
    np.testing.assert_array_equal(pivots(samples, 5, np.zeros((3, 12))), expected)
