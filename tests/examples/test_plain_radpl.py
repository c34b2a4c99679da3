"""The example shares no code with the solver, and gives the same model."""

import numpy as np
import pytest

from examples.plain_radpl import PlainRADPL
from radpl import RADPL
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features.samples import Samples
from radpl.solvers.pair import wide_filters
from tests.samples import subspaces, unit

SETTINGS = {"ridge": 0.1, "rule": 0.5, "alpha": 0.03, "beta": 0.02, "lam": 1e-4, "atom_length": 0.2, "max_iter": 4}
# The solver draws its tie-breaks for the smallest class first, and the example for the first class.
SHAPES = [((7, 9, 9), 20, 3), ((4, 5, 5), 40, 3), ((25, 30), 6, 3), ((6, 6, 6), 30, 6)]


@pytest.mark.parametrize(("solver", "tolerance"), [("direct", 1e-5), ("auto", wide_filters.TOLERANCE)])
@pytest.mark.parametrize(("sizes", "n_features", "n_atoms"), SHAPES)
def test_it_learns_the_solvers_pair_and_objective(sizes, n_features, n_atoms, solver, tolerance):
    X, y = subspaces(sizes, n_features, noise=0.3)
    plain = PlainRADPL(n_atoms, **SETTINGS, random_state=0).fit(X, y)
    model = RADPL(n_atoms, **SETTINGS, tol=0, solver=solver, random_state=0).fit(X, y)
    atoms, filters = zip(*plain.pairs_, strict=True)
    for found, expected in ((model.synthesis_, np.hstack(atoms)), (model.analysis_, np.vstack(filters))):
        assert np.linalg.norm(found - expected) < tolerance * np.linalg.norm(expected)
    np.testing.assert_allclose(model.objective_, plain.objective_, rtol=tolerance / 10)
    np.testing.assert_array_equal(model.predict(X), plain.predict(X))


@pytest.mark.parametrize(("sizes", "n_features", "n_atoms"), SHAPES)
def test_each_recorded_term_is_the_examples(sizes, n_features, n_atoms):
    X, y = subspaces(sizes, n_features, noise=0.3)
    plain, rng = PlainRADPL(n_atoms, **SETTINGS), np.random.RandomState(0)
    terms = [plain.fit_class(unit(X)[y == label].T, unit(X)[y != label].T, rng)[2] for label in np.unique(y)]
    model = RADPL(n_atoms, **SETTINGS, tol=0, solver="direct", random_state=0).fit(X, y)
    np.testing.assert_allclose(list(model.objective_terms_.values()), np.sum(terms, axis=0).T, rtol=1e-6)


def test_the_settings_that_a_default_fit_chose_give_its_labels():
    X, y = subspaces((30,) * 4, noise=1.5)
    model = RADPL(4, solver="direct", random_state=0).fit(X[y.argsort()][::2], np.sort(y)[::2])
    settings = {name: value for name, value in model.settings_.items() if value is not None}
    plain = PlainRADPL(4, **settings, random_state=0).fit(X[y.argsort()][::2], np.sort(y)[::2])
    np.testing.assert_array_equal(plain.predict(X), model.predict(X))


def test_it_joins_an_experiment_by_its_import_path():
    result = fit_trial(Trial("examples.plain_radpl.PlainRADPL", {}, train_per_class=6, atoms=3), Samples(*subspaces()))
    assert result.accuracy == 1
    assert len(result.objective) == 2
