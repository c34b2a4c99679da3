"""A subclass is labelled by its own rule, whichever step of the scores it changes."""

import numpy as np
import pytest

from radpl import RADPL, RADPLCV, KernelRADPL
from radpl.baselines import DPL, NearestNeighbour
from tests.samples import subspaces


def contrary(base, step):
    """A subclass in which that method ranks the classes the other way round."""

    def reversed_step(self, X):
        found = getattr(base, step)(self, X)
        return 10 - found if step.endswith("residuals") else -found

    return type("Contrary", (base,), {step: reversed_step})


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("step", ["_scores", "decision_function"])
@pytest.mark.parametrize("base", [RADPL, RADPLCV, DPL, KernelRADPL, NearestNeighbour])
def test_predict_follows_a_subclasss_scores(base, step, n_classes):
    X, y = subspaces((6,) * n_classes)
    settings = {"grid": {"alpha": [4e-3]}, "cv": 2} if base is RADPLCV else {}
    assert contrary(base, step)(**settings).fit(X, y).score(X, y) == 0


@pytest.mark.parametrize("base", [RADPL, DPL, KernelRADPL])
def test_predict_follows_a_subclasss_residuals(base):
    X, y = subspaces()
    assert contrary(base, "residuals")().fit(X, y).score(X, y) == 0


def test_the_ranking_follows_a_subclasss_scores():
    X, y = subspaces()
    model = contrary(RADPL, "_scores")(probability=True).fit(X, y)
    np.testing.assert_array_equal(model.assess(X)[0][:, 0], model.predict(X))


def test_predict_follows_a_subclasss_scaling():
    class Mirrored(RADPL):
        def _scaled(self, X):
            return super()._scaled(X[:, ::-1])

    X, y = subspaces()
    np.testing.assert_array_equal(Mirrored().fit(X, y).predict(X), y)
