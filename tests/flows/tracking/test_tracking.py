"""What MLflow holds, also after people have edited or deleted runs."""

import os
from functools import partial
from types import SimpleNamespace as Namespace
from unittest import mock

import mlflow
import pytest

from flows.config.params import editing
from flows.config.plan import Arm
from flows.tracking.parameters import run_name
from flows.tracking.store import every_page, store_errors
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from radpl import RadplError
from radpl.evaluation.trial import Trial
from tests.flows.support import (
    all_runs,
    documented,
    evaluate,
    families,
    radpl,
    run,
    run_stages,
    store,
)


def test_each_split_has_its_data_set_and_its_class_balanced_scores(tiny_workspace):
    parent, children = families(tiny_workspace)[0]
    for name in ("balanced_accuracy", "macro_f1"):
        mean = sum(child.data.metrics[name] for child in children) / 3
        assert parent.data.metrics[f"{name}_mean"] == pytest.approx(mean)
    for each in (parent, *children):
        (used,) = store(tiny_workspace).get_run(each.info.run_id).inputs.dataset_inputs
        assert used.dataset.name == "mine"
        assert used.dataset.digest == parent.data.params["data_digest"]


def test_a_search_goes_through_every_page(tiny_workspace):
    client = store(tiny_workspace)
    search = partial(client.search_runs, [client.get_experiment_by_name("mine").experiment_id], max_results=3)
    assert len({found.info.run_id for found in every_page(search)}) == 8


def test_a_store_from_a_later_release_is_refused(tiny):
    tracker = Tracker.open(Workspace(tiny, tiny))
    tracker.client.set_experiment_tag(tracker.experiment_id("mine"), "radpl.format", "2")
    with pytest.raises(RadplError, match="experiment 'mine': it has format version 2, from a newer radpl"):
        tracker.experiment_id("mine")


@pytest.mark.slow
def test_deleted_runs_and_models_are_freed_as_documented_and_not_missed(tiny, env):
    client = Tracker.open(Workspace(tiny, tiny)).client
    (deleted, children), (kept, _) = families(tiny)
    for each in (deleted, *children):
        client.delete_run(each.info.run_id)
    client.delete_logged_model(kept.data.tags["radpl.model_id"])
    (collect,) = (block for block in documented("tracking.md") if "mlflow gc" in block)
    run("sh", "-ec", collect, cwd=tiny)
    assert not list((tiny / "mlruns").rglob(f"{deleted.info.run_id}/**/*.png"))
    radpl("report", cwd=tiny)
    radpl("stage", "experiments", cwd=tiny, env=env)
    address = f"runs:/{families(tiny)[0][0].info.run_id}/model"
    assert "sample,label" in radpl("predict", address, "data/mine", cwd=tiny).stdout


def test_a_tracking_address_may_carry_options(home, table, env):
    evaluate(table, "--splits", 1, cwd=home, env=env | {"MLFLOW_TRACKING_URI": "sqlite:///mlflow.db?timeout=60"})
    assert len(families(home)) == 1


@pytest.mark.parametrize(("package", "extra"), [("psycopg", "postgres"), ("boto3", "s3")])
def test_a_missing_driver_names_its_extra(package, extra):
    with pytest.raises(RadplError, match=f"needs the package {package}; .* `{extra}` extra"), store_errors("any"):
        raise ModuleNotFoundError(name=package)


def test_a_run_is_named_by_what_sets_it_apart():
    def name(parameters, *earlier, **settings):
        arm = Arm("set", "set", "radpl", "RA-DPL", [Trial("radpl", settings)])
        runs = [Namespace(info=Namespace(run_name=title), data=Namespace(params=given)) for title, given in earlier]
        return run_name(arm, {"alpha": 0.004, "seed": 0, "data_digest": "abcdefgh"} | settings | parameters, runs)

    first = ("RA-DPL, alpha=0.1", {"alpha": "0.1", "seed": "0", "data_digest": "abcdefgh"})
    assert name({}, alpha=None) == name({}, first) == "RA-DPL"
    assert name({"seed": 1}, first, alpha=0.01) == "RA-DPL, alpha=0.01, seed=1"
    assert name({"data_digest": "12345678"}, first, alpha=0.1) == "RA-DPL, alpha=0.1, data=123456"


def test_a_long_title_leaves_room_for_the_split(tiny, env):
    with editing(tiny / "params.yaml") as params:
        params["experiments"]["mine"]["methods"] = {"long": {"method": "ridge", "title": "x" * 248}}
    run_stages(tiny, env)
    names = {run.info.run_name for run in all_runs(tiny) if run.info.run_name.startswith("xx")}
    assert len(names) == 4
    assert max(map(len, names)) == 250


@pytest.mark.slow
def test_runs_show_the_values_that_their_fits_used(tiny, env):
    methods = {"radpl": {}, "dpl": {"tune": {"tau": [0.3]}}}
    with editing(tiny / "params.yaml") as params:
        params["experiments"]["mine"]["methods"] = methods
    radpl("stage", "experiments", cwd=tiny, env=env)
    runs = {parent.data.params["method"]: (parent, children) for parent, children in families(tiny)[:2]}
    assert runs["dpl"][0].data.params["tau"] == "0.3"
    parent, children = runs["radpl"]
    for name in ("alpha", "lam", "rule", "max_iter"):
        values = {child.data.params[name] for child in children}
        assert min(map(float, values)) >= 0
        assert parent.data.params[name] == (values.pop() if len(values) == 1 else "varies by split")
    assert not {"default", "None"} & {value for each in all_runs(tiny) for value in each.data.params.values()}

    methods["radpl"] = {"alpha": None, "beta": 7e-4}
    with editing(tiny / "params.yaml") as params:
        params["experiments"]["mine"]["methods"] = methods
    assert "fits to run" not in radpl("stage", "experiments", cwd=tiny, env=env).stderr
    assert len(families(tiny)) == 4


def test_the_documented_lines_give_the_timings_and_a_dictionary_pair(tiny, monkeypatch, capsys):
    (lines,) = documented("tracking.md", "python")
    Tracker.open(Workspace(tiny, tiny))  # the copy's store follows its move
    monkeypatch.chdir(tiny)
    names = {}
    with mock.patch.dict(os.environ):
        # MLflow keeps a store open by its address, so a relative one would lead to an earlier test's.
        exec(lines.replace('"orl"', '"mine"').replace("sqlite:///", f"sqlite:///{tiny}/"), names)
        mlflow.set_tracking_uri(None)
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[-2:]] == ["nn", "radpl"]
    assert names["D"].shape == names["P"].T.shape == (9, 24)
