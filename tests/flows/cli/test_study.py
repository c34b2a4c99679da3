"""`radpl study`, and the metric, the reference and the table of fits in a workspace."""

import json

import numpy as np
import pytest

from flows.config.params import editing
from flows.workspace import Workspace
from flows.workspace.studies import find_study
from radpl._utils.digest import files_digest
from tests.flows.support import radpl, run, store, table_of
from tests.samples import stripes, write_images

pytestmark = pytest.mark.slow


def test_it_lists_the_studies_and_names_the_command_for_missing_data(tiny_workspace):
    (line,) = [line for line in radpl("study", cwd=tiny_workspace).stdout.splitlines() if line.startswith("table_7")]
    assert "lacks umist" in line
    assert "run `radpl data add umist`" in radpl("study", "table_7", cwd=tiny_workspace, status=1).stderr
    assert "run `radpl data add ar PATH`" in radpl("study", "table_5", cwd=tiny_workspace, status=1).stderr


def test_a_study_that_params_lacks_keeps_the_papers_protocol(tiny):
    (tiny / "data" / "umist").mkdir()
    with editing(tiny / "params.yaml") as params:
        params["datasets"]["umist"], params["features"]["umist"] = {}, {"dataset": "umist"}
        params["experiments"]["umist"] = {"features": "umist", "train_per_class": 0.9}
    setup = find_study(Workspace(tiny, tiny), "ablation")
    assert {(arm.experiment, arm.trials[0].train_per_class) for arm in setup.plan.arms} == {("umist", 5)}
    assert list(setup.missing) == ["pie", "scene15", "eth80"]


def test_it_prints_the_table_with_its_differences_from_the_paper_and_changes_nothing_of_dvc(tiny, env):
    write_images(tiny / "data" / "umist", *stripes(3, 7, (4, 4)))
    with editing(tiny / "params.yaml") as params:
        params["datasets"]["umist"] = {}
        study = {"kind": "recognition", "published": "VII", "experiments": ["umist", "ar"], "splits": 1}
        params["studies"] = {"small": study | {"methods": ["dlsi", "nn"]}}
    tracked = [tiny / name for name in ("params.yaml", "dvc.yaml", "dvc.lock", "features", "results", "report")]
    before = list(map(files_digest, tracked))
    done = radpl("study", "small", cwd=tiny, env=env)
    assert list(map(files_digest, tracked)) == before
    assert "87.10" in done.stdout
    assert "Labelling rule: residual for DLSI." in done.stdout
    assert "has 21 samples in 3 classes, where the paper's has 1012 in 20" in done.stdout
    assert "enlarged from 4×4 pixels" in done.stdout
    assert "for the whole study, run `radpl data add ar PATH`" in done.stderr
    assert all((tiny / name).is_file() for name in done.stdout.partition("Files:")[2].split())
    fits = table_of((tiny / "studies" / "small" / "splits.csv").read_text())
    assert [(row["study"], row["method"], row["rule"]) for row in fits] == [
        ("small", "dlsi", "residual"),
        ("small", "nn", ""),
    ]


@pytest.mark.slow
def test_dvc_has_nothing_to_do_after_a_study(tiny, env):
    with editing(tiny / "params.yaml") as params:
        params["studies"] = {
            "own": {"kind": "curve", "experiments": ["mine"], "methods": ["dpl"], "vary": {"atoms": [1]}}
        }
    run("dvc", "repro", cwd=tiny, env=env)
    assert "studies/own/figures/study.own/own.pdf" in radpl("study", "own", cwd=tiny, env=env).stdout
    assert "up to date" in run("dvc", "status", cwd=tiny).stdout


def test_another_metric_and_reference_lead_everywhere_without_a_fit_or_a_server(tiny):
    with editing(tiny / "params.yaml") as params:
        params["experiments"]["mine"] |= {"metric": "macro_f1", "reference": "nn"}
    done = radpl("stage", "experiments", cwd=tiny)
    assert "fits to run" not in done.stderr
    assert all(heading in done.stdout for heading in ("Macro-F1 (%)", "Lead over Nearest neighbour", "95% interval"))

    metrics = json.loads((tiny / "results" / "metrics.json").read_text())["mine"]["radpl"]
    fits = [row for row in table_of((tiny / "results" / "splits.csv").read_text()) if row["method"] == "radpl"]
    assert next(iter(metrics)) == "macro_f1_mean"
    assert metrics["macro_f1_mean"] == pytest.approx(np.mean([float(row["macro_f1"]) for row in fits]), abs=1e-5)
    assert [(row["study"], row["split"], row["alpha"]) for row in fits] == [("", split, "0.004") for split in "012"]
    view = json.loads(store(tiny).get_experiment_by_name("mine").tags["mlflow.sharedViewState.radpl"])
    assert view["selectedColumns"][0] == "metrics.`macro_f1_mean`"
