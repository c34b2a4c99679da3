"""The runs that `radpl ui` shows in a workspace that has results, but not the store that they came from."""

import shutil

import pytest

from flows.cli.ui import open_with_runs
from flows.tracking.rebuilt import REFIT
from flows.workspace import Workspace
from radpl import RadplError
from tests.flows.support import PARENT, all_runs, families, radpl, store


@pytest.fixture
def pulled(tiny, add_databases):
    for name in (".radpl", "mlruns"):
        shutil.rmtree(tiny / name)
    return add_databases(tiny)


def shown(folder):
    open_with_runs(Workspace(folder, folder))
    return {run.info.run_name: run for run in all_runs(folder)}


def test_runs_are_rebuilt_once_and_give_way_to_real_ones(pulled, tiny_workspace, env, capsys):
    rebuilt = shown(pulled)
    assert REFIT in capsys.readouterr().err
    assert len(rebuilt) == len(all_runs(pulled)) == 8
    assert {run.info.run_id for run in shown(pulled).values()} == {run.info.run_id for run in rebuilt.values()}
    real, splits = next(family for family in families(tiny_workspace) if family[0].data.params["method"] == "radpl")
    parent, last = rebuilt["RA-DPL (rebuilt)"], rebuilt["RA-DPL, split 2 (rebuilt)"]
    assert parent.data.metrics["accuracy_mean"] == real.data.metrics["accuracy_mean"]
    assert parent.data.params["alpha"] == "0.004"
    assert last.data.metrics["accuracy"] == splits[2].data.metrics["accuracy"]
    assert last.data.tags[PARENT] == parent.info.run_id

    radpl("stage", "experiments", cwd=pulled, env=env)
    (pulled / ".radpl" / "latest.json").unlink()  # as after `dvc exp apply`
    assert sorted(shown(pulled)) == sorted(run.info.run_name for run in all_runs(tiny_workspace))


def test_a_deleted_run_stays_deleted_and_an_unfinished_one_is_replaced(pulled):
    rebuilt, client = shown(pulled), store(pulled)
    client.delete_run(rebuilt["RA-DPL (rebuilt)"].info.run_id)
    unfinished = rebuilt["Nearest neighbour (rebuilt)"].info.run_id
    client.delete_tag(unfinished, "radpl.fits")
    client.update_run(unfinished, "RUNNING")
    again = shown(pulled)
    assert again.keys() == rebuilt.keys() - {"RA-DPL (rebuilt)"}
    assert {run.info.status for run in all_runs(pulled)} == {"FINISHED"}
    assert len(all_runs(pulled)) == 7


def test_results_without_the_table_of_fits_are_rebuilt_too(pulled):
    (pulled / "results" / "splits.csv").unlink()
    assert "accuracy_mean" in shown(pulled)["RA-DPL (rebuilt)"].data.metrics


def test_a_clone_without_results_is_told_to_pull(pulled):
    shutil.rmtree(pulled / "results")
    (pulled / "mlflow.db").unlink()
    with pytest.raises(RadplError, match="`dvc pull` to get the results"):
        shown(pulled)
