"""Workspaces in awkward places and shells, and one that the first release made."""

import shutil
from io import StringIO

import pandas as pd
import pytest

from flows.config.params import editing, load_params
from flows.config.yaml_files import read_yaml
from flows.workspace.pipeline_file import PIPELINE, TEMPLATE
from tests.flows.support import (
    CHECKOUT,
    assert_logged_once,
    environment,
    evaluate_apart,
    families,
    free_port,
    load_pyfunc,
    predicted,
    radpl,
    run,
    store,
    unpacked,
)


def test_the_template_is_the_checkouts_pipeline_with_a_digest_for_its_code():
    ours, template = read_yaml(CHECKOUT / "dvc.yaml"), read_yaml(TEMPLATE / PIPELINE)
    for stage in ("features", "experiments"):
        entry = ours["stages"][stage].get("do", ours["stages"][stage])
        others = [name for name in entry["deps"] if name.partition("/")[0] not in ("radpl", "flows")]
        entry["deps"] = [*others, "radpl.version"]
    assert ours == template
    assert (CHECKOUT / "prefect.yaml").read_text() == (TEMPLATE / "prefect.yaml").read_text()
    ours, template = (load_params(folder / "params.yaml")[0] for folder in (CHECKOUT, TEMPLATE))
    assert template.studies == ours.studies
    assert template.comparison == ours.comparison
    assert list(template.datasets) == ["orl"]
    assert template.experiments.items() <= ours.experiments.items()


@pytest.mark.slow
def test_a_new_workspace_is_committed_even_where_git_knows_nobody(tmp_path):
    env = {name: value for name, value in environment(HOME=tmp_path).items() if not name.startswith("GIT_")}
    run("radpl", "init", "made", cwd=tmp_path, env=env)
    assert run("git", "status", "--porcelain", cwd=tmp_path / "made").stdout == ""
    assert "Queued" in run("dvc", "exp", "run", "--queue", "-S", "seed=1", cwd=tmp_path / "made", env=env).output


def test_a_feature_sets_name_never_reaches_the_shell(tiny):
    text = (tiny / "params.yaml").read_text()
    (tiny / "params.yaml").write_text(text.replace("\nfeatures:", "\nfeatures:\n  x;touch F: {dataset: mine}", 1))
    assert "cannot be a name" in run("dvc", "repro", cwd=tiny, status=255).output
    assert not (tiny / "F").exists()


@pytest.mark.skipif(not shutil.which("tcsh"), reason="it needs tcsh")
@pytest.mark.slow
def test_a_stage_runs_under_tcsh(tiny):
    output = run(
        "dvc", "repro", "--force", "features@mine", cwd=tiny, env=environment(SHELL=shutil.which("tcsh"))
    ).output
    assert "mine: 48 images" in output


@pytest.mark.slow
def test_odd_characters_in_the_folders_name_and_a_proxy_do_no_harm(tmp_path, table):
    (folder := tmp_path / "inside" / "My%20Faces, why? #1").mkdir(parents=True)
    env = {name: value for name, value in environment().items() if name.lower() != "no_proxy"}
    env |= dict.fromkeys(("HTTP_PROXY", "http_proxy"), f"http://127.0.0.1:{free_port()}")
    (result,) = evaluate_apart(table, "--splits", 2, cwd=folder, env=env)
    assert_logged_once(folder, 2)
    assert len(predicted(f"runs:/{result['run_id']}/model", table, cwd=folder)) == 80
    assert list(folder.parent.iterdir()) == [folder]


def test_prepare_and_results_run_as_commands(tiny):
    run("radpl", "prepare", cwd=tiny)
    assert "Nearest neighbour" in run("radpl", "results", cwd=tiny).stdout


def test_the_second_releases_registered_auto_model_gives_its_predictions(tmp_path):
    """Made by `radpl fit --auto --register` and `radpl predict --scores`. Never write it again."""
    folder = unpacked("registered-auto.tar.xz", tmp_path / "old")
    found = pd.read_csv(StringIO(radpl("predict", "models:/photos@champion", "new", "--scores", cwd=folder).stdout))
    pd.testing.assert_frame_equal(found, pd.read_csv(folder / "answers.csv"), atol=1e-3)
    served = load_pyfunc(folder, "photos", "champion")
    files = [(folder / name).read_bytes() for name in found["sample"]]
    assert served.predict(files).tolist() == found.label.tolist()


@pytest.fixture
def first_release(tmp_path):
    """Made by `radpl init`, `radpl data add` and `dvc repro` at version 1 of every format. Never write it again."""
    folder = unpacked("workspace.tar.xz", tmp_path / "old")
    run("git", "init", "-q", cwd=folder)
    return folder


def test_the_first_releases_results_runs_and_model_open_as_they_are(first_release):
    table = first_release / "report" / "tables" / "mine.csv"
    before = table.read_text()
    radpl("report", cwd=first_release)
    assert table.read_text() == before
    labels = predicted("models:/stripes@champion", "data/mine", cwd=first_release)
    assert labels == [f"c{index // 4}" for index in range(12)]
    assert [len(children) for _, children in families(first_release)] == [2, 2]


@pytest.mark.slow
def test_the_first_releases_pipeline_runs_as_it_is_and_is_upgraded_unless_edited(first_release, env):
    pipeline = first_release / "dvc.yaml"
    original = pipeline.read_text()
    pipeline.write_text(f"{original}# mine\n")
    assert "register_as has been removed" in radpl("prepare", cwd=first_release, status=1).stderr
    with editing(first_release / "params.yaml") as params:
        del params["experiments"]["mine"]["methods"]["radpl"]["register_as"]
    radpl("prepare", cwd=first_release)
    assert "4 fits to run" in run("dvc", "repro", cwd=first_release, env=env).output
    assert len(families(first_release)) == 4
    assert str(store(first_release).get_model_version_by_alias("stripes", "champion").version) == "1"
    pipeline.write_text(original)
    assert "Upgraded dvc.yaml" in radpl("prepare", cwd=first_release).stderr
    assert pipeline.read_text() == (TEMPLATE / PIPELINE).read_text()
