"""Classes that differ by their sign: the methods that cannot tell them apart warn, and the others do tell."""

import warnings

import numpy as np
import pytest

from radpl import RADPL, SignWarning
from radpl.features import LDA
from radpl.model.methods import METHODS, make_classifier
from tests.samples import subspaces

BLIND = ["radpl", "radpl-robust", "radpl-paper", "dpl", "src", "dlsi", "copar", "fddl", "lrsdl"]
Y = np.arange(80) % 2


def embeddings():
    rng = np.random.RandomState(0)
    return rng.rand(2, 60)[Y] + 0.3 * rng.rand(80, 60)


def centred():
    return embeddings() - embeddings().mean(axis=0)


def discriminant():
    return LDA().fit(embeddings()[:40], Y[:40]).transform(embeddings())


@pytest.mark.parametrize("features", [centred, discriminant])
@pytest.mark.parametrize("name", METHODS)
def test_a_method_tells_the_classes_apart_or_names_the_way_out(name, features):
    X, model = features(), make_classifier(name, {}, {"random_state": 0})
    with warnings.catch_warnings(record=True, category=SignWarning, action="always") as caught:
        model.fit(X[:40], Y[:40])
    messages = [str(warning.message) for warning in caught if warning.category is SignWarning]
    assert messages == model.caveats()
    if name in BLIND:
        assert "use KernelRADPL (the method radpl-kernel)" in messages[0]
    else:
        assert messages == []
        assert model.score(X[40:], Y[40:]) == 1


@pytest.mark.filterwarnings("error::radpl.SignWarning")
@pytest.mark.parametrize("seed", range(5))
def test_ordinary_data_gets_no_warning_and_a_refit_forgets_the_last(seed):
    rng, model = np.random.RandomState(seed), RADPL(3)
    with pytest.warns(SignWarning, match="'0' and '1'"):
        model.fit(centred(), Y)
    around_the_origin = np.concatenate([rng.randn(20, 3) @ rng.randn(3, 30) for _ in range(4)])
    for X, y in (embeddings(), Y), subspaces(seed=seed), (around_the_origin, np.arange(80) // 20):
        assert model.fit(X, y).caveats() == []
