"""Near-copies in the splits of `radpl evaluate` and of a workspace's experiments."""

import numpy as np

from flows.config.params import editing, load_params
from tests.flows.support import CHECKOUT, evaluate, families, radpl, run_stages
from tests.samples import frames

X, Y, _ = frames(np.random.RandomState(0).randn(48, 40), np.arange(48) % 4)


def test_evaluate_keeps_copies_on_one_side_unless_it_is_told_to_split_them(home, env):
    np.savez(home / "set.npz", X=X, y=Y)
    flags = ("--method", "nn", "--splits", 1, "--keep-models", "none")
    (kept,) = evaluate("set.npz", *flags, cwd=home, env=env)
    assert kept["accuracy_mean"] < 0.5
    assert "192 samples have one, and 48 of all 192 are distinct" in kept["protocol"]
    (split,) = evaluate("set.npz", *flags, "--split-copies", cwd=home, env=env)
    assert split["accuracy_mean"] > 0.8
    assert "inflates the accuracy; without split_copies they stay on one side" in split["protocol"]
    refused = radpl("evaluate", "set.npz", "--train-per-class", 12, cwd=home, env=env, status=1)
    assert "too few distinct samples" in refused.stderr.splitlines()[-1]


def test_an_experiment_and_its_study_keep_copies_on_one_side(workspace, env):
    (workspace / "data" / "mine").mkdir()
    np.savez(workspace / "data" / "mine" / "set.npz", X=X, y=Y)
    with editing(workspace / "params.yaml") as params:
        params["datasets"], params["features"] = {"mine": {}}, {"mine": {"dataset": "mine"}}
        params["experiments"] = {"mine": {"features": "mine", "splits": 1, "methods": ["nn"]}}
        study = {"kind": "curve", "experiments": ["mine"], "methods": ["nn"], "vary": {"train_per_class": [8]}}
        params["studies"], params["run_studies"] = {"few": study}, "all"
        params["execution"]["keep_models"] = "none"
    run_stages(workspace, env)
    assert [parent.data.metrics["near_copies_across_split_mean"] for parent, _ in families(workspace)] == [0, 0]


def test_the_papers_protocols_split_copies():
    for folder in (CHECKOUT, CHECKOUT / "flows" / "workspace" / "template"):
        params, _ = load_params(folder / "params.yaml")
        waiting = [entry for protocol in params.protocols.values() for entry in protocol.experiments.values()]
        bundled = [entry for name, entry in params.experiments.items() if name.startswith("orl")]
        assert all(entry.split_copies for entry in waiting + bundled)
