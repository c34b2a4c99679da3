from io import BytesIO
from itertools import combinations

import numpy as np
import pytest

from radpl import RADPL
from radpl.evaluation.pictures import picture_data
from radpl.report.pictures import PICTURES
from tests.samples import subspaces


def pictured(n_atoms):
    X, indices = subspaces(noise=0.5)
    y = np.array(list("dbca"))[indices]
    model = RADPL(n_atoms, random_state=0).fit(X[:32], y[:32])
    arrays = dict(np.load(BytesIO(picture_data(model, X[32:], y[32:], model.predict(X[32:]), (5, 6)))))
    return model, X[32:], y[32:], arrays


def titles(arrays):
    return " ".join(axes.get_title() for _, _, draw, _ in PICTURES for axes in draw(arrays).axes)


def test_the_block_share_is_the_energy_of_each_code_on_its_own_class():
    model, X, y, arrays = pictured(3)
    energy = (model.transform(X) ** 2).reshape(len(X), 4, 3).sum(axis=2)
    share = sum(row["abcd".index(label)] for row, label in zip(energy, y, strict=True)) / energy.sum()
    assert arrays["block_share"] == pytest.approx(share, abs=0.005)
    assert f"{share:.0%} of its energy" in titles(arrays)


def test_the_mean_correlations_cover_each_pair_of_atoms_once():
    model, _, _, arrays = pictured(3)
    pairs = {True: [], False: []}
    for first, second in combinations(range(12), 2):
        pairs[first // 3 == second // 3].append(abs(np.corrcoef(model.synthesis_.T[[first, second]])[0, 1]))
    within, across = np.mean(pairs[True]), np.mean(pairs[False])
    assert arrays["mean_correlation"] == pytest.approx([within, across], abs=0.005)
    assert f"{within:.2f} within classes, {across:.2f} across" in titles(arrays)


def test_arrays_without_those_figures_are_still_drawn():
    *_, arrays = pictured(1)
    assert "mean_correlation" not in arrays  # no class has two atoms
    del arrays["block_share"]
    drawn = titles(arrays)
    assert "|PY|" in drawn
    assert "energy" not in drawn
    assert "between atoms" in drawn
    assert "within" not in drawn
