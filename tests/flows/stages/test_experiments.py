"""The stage `experiments`: what it reuses, and what it links to."""

import json
import shutil

from flows.config.params import editing
from radpl._utils.digest import files_digest
from tests.flows.support import (
    families,
    radpl,
    run_stages,
    store,
)


def test_with_nothing_to_fit_it_writes_the_same_results_and_report_and_starts_no_server(tiny):
    before = {name: files_digest(tiny / name) for name in ("results", "report")}
    for name in before:
        shutil.rmtree(tiny / name)
    log = tiny / ".radpl" / "prefect" / "server.log"
    log.unlink(missing_ok=True)
    assert "Nearest neighbour" in radpl("stage", "experiments", cwd=tiny).stdout
    assert {name: files_digest(tiny / name) for name in before} == before
    assert not log.exists()


def test_the_links_to_mlflow_open_a_table_with_the_accuracy(tiny_workspace):
    experiment = store(tiny_workspace).get_experiment(families(tiny_workspace)[0][0].info.experiment_id)
    view = json.loads(experiment.tags["mlflow.sharedViewState.radpl"])
    assert "metrics.`accuracy_mean`" in view["selectedColumns"]
    page = f"#/experiments/{experiment.experiment_id}/runs?workflowType=machine_learning&viewStateShareKey=radpl"
    assert page in (tiny_workspace / ".radpl" / "links.js").read_text()
    assert page in (tiny_workspace / ".radpl" / "latest.json").read_text()


def test_cut_arrays_among_the_results_are_named_and_among_the_fits_made_again(tiny, env):
    for path in [*tiny.glob("results/**/*.npz"), *tiny.glob(".radpl/fits/*.npz")]:
        path.write_bytes(path.read_bytes()[:300])
    assert ".npz: it is not a file of arrays" in radpl("report", cwd=tiny, status=1).stderr
    assert "2 fits to run" in run_stages(tiny, env).stderr


def test_two_methods_that_share_their_fits_both_get_their_models(tiny, env):
    with editing(tiny / "params.yaml") as params:
        params["experiments"]["mine"]["methods"] = {"radpl": {"alpha": 0.1}, "same": {"method": "radpl", "alpha": 0.1}}
    run_stages(tiny, env)
    for parent, _ in families(tiny)[:2]:
        assert len(store(tiny).get_run(parent.info.run_id).outputs.model_outputs) == 1
