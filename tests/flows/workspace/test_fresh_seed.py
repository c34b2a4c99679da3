"""A scheduled run's seed stays only with the results that were made with it."""

import pytest

from flows.config.params import editing
from flows.config.yaml_files import read_yaml
from flows.workspace import Workspace
from flows.workspace.fresh_seed import draw_seed, take_back_unused_seed

PARAMS = "seed:   7\ndatasets: {}\nfeatures: {}\nexperiments: {}\n"


@pytest.fixture
def bare(tmp_path):
    (tmp_path / "params.yaml").write_text(PARAMS)
    return Workspace(tmp_path, tmp_path)


def test_an_unused_seed_leaves_the_file_as_it_was(bare):
    assert draw_seed(bare) == read_yaml(bare.params)["seed"]
    take_back_unused_seed(bare)
    assert bare.params.read_text() == PARAMS


@pytest.mark.parametrize(("edit", "seed"), [({"run_studies": "all"}, 7), ({"seed": 3}, 3)])
def test_edits_made_during_the_run_stay(bare, edit, seed):
    draw_seed(bare)
    with editing(bare.params) as params:
        params.update(edit)
    take_back_unused_seed(bare)
    assert read_yaml(bare.params).items() >= ({"seed": seed} | edit).items()


def test_a_seed_with_results_stays(bare):
    seed = draw_seed(bare)
    (bare.root / "dvc.lock").write_text(f"stages:\n experiments:\n  params:\n   params.yaml:\n    seed: {seed}\n")
    take_back_unused_seed(bare)
    assert read_yaml(bare.params)["seed"] == seed
