"""A champion is defended wherever its file is, and travels with git and DVC."""

import json
import shutil
from unittest import mock

import pytest

from flows.config.params import editing
from flows.config.yaml_files import editing_yaml
from flows.workspace.folder import sqlite_uri
from radpl import load_model
from tests.flows.support import (
    add_photos,
    champion,
    predicted,
    radpl,
    run,
    shuffle_photos,
    store,
    table_of,
    unpacked,
    verdicts,
)


def stage(folder, env, status=0):
    return radpl("stage", "models", "mine", cwd=folder, env=env, status=status).stderr


def model_file(folder):
    return folder / "models" / "mine.radpl"


def swap(folder, first, second):
    (folder / first).rename(folder / "swapped")
    (folder / second).rename(folder / first)
    (folder / "swapped").rename(folder / second)


@pytest.fixture
def unregistered(released, add_databases):
    """As in a new clone: the file and dvc.lock, but no registry and no kept samples."""
    for name in ("mlruns", ".radpl/held-out"):
        shutil.rmtree(released / name)
    (released / "data.dvc").unlink()  # it takes a process to check
    return add_databases(released)


def test_a_lost_registry_gets_the_champion_back_and_holds_swapped_classes_back(unregistered, env):
    first = model_file(unregistered).read_bytes()
    swap(unregistered / "data" / "mine", "c0", "c1")
    assert "40 images moved between c0 and c1" in stage(unregistered, env)
    assert verdicts(unregistered) == ["released", "held back"]
    assert model_file(unregistered).read_bytes() == first


@pytest.mark.parametrize(
    "command", ["models list", "models show mine", "prepare", "score models:/mine@champion data/mine"]
)
def test_a_command_that_reads_the_registry_finds_the_champion_there(unregistered, command):
    radpl(*command.split(), cwd=unregistered)
    assert champion(unregistered) == 1


def test_the_champion_of_a_clone_stands_for_the_data_that_it_was_locked_with(unregistered, env):
    assert "there is no new version" in stage(unregistered, env)


def test_a_champion_whose_file_is_missing_is_fetched_or_else_asked_for(unregistered, env):
    first = model_file(unregistered).read_bytes()
    model_file(unregistered).unlink()
    swap(unregistered / "data" / "mine", "c0", "c1")
    (unregistered / ".dvc" / "cache").rename(unregistered / "cache")
    assert "dvc.lock names a champion of mine that is not here" in stage(unregistered, env, status=1)
    (unregistered / "cache").rename(unregistered / ".dvc" / "cache")
    assert "held back" in stage(unregistered, env)
    assert model_file(unregistered).read_bytes() == first


def test_a_clone_with_no_remote_trains_the_champion_again_from_the_same_data(unregistered, env):
    model_file(unregistered).unlink()
    shutil.rmtree(unregistered / ".dvc" / "cache")
    assert "released version 1" in stage(unregistered, env)


def test_a_file_that_was_never_released_makes_way_and_is_not_lost(released, env):
    first = model_file(released).read_bytes()
    radpl("fit", "data/mine", "--method", "nn", "-o", model_file(released), cwd=released)
    own = model_file(released).read_bytes()
    stage(released, env)
    assert model_file(released).read_bytes() == first
    assert [path.read_bytes() for path in released.glob("models/mine.set-aside-*")] == [own]


def test_an_earlier_commit_moves_the_alias_of_its_own_registry_but_not_of_a_shared_one(released, env, tmp_path):
    lock = (released / "dvc.lock").read_text()
    released_anew(released, env)
    radpl("models", "list", cwd=released)
    (released / "dvc.lock").write_text(lock)
    other = shutil.copytree(released, tmp_path / "other", ignore=shutil.ignore_patterns("ml*"))
    radpl("models", "list", cwd=other, env=env | {"MLFLOW_TRACKING_URI": sqlite_uri(released / "mlflow.db")})
    assert champion(released) == 2
    for path in other.glob("data/mine/*/1-*"):
        path.unlink()
    assert "no new version" in stage(other, env | {"MLFLOW_TRACKING_URI": sqlite_uri(released / "mlflow.db")})
    radpl("models", "list", cwd=released)
    assert champion(released) == 1
    assert "no earlier one" in radpl("models", "rollback", "mine", cwd=released, status=1).stderr


def released_anew(folder, env):
    """Release version 2 on more images, and lock it as `dvc repro` would."""
    (folder / "data.dvc").unlink(missing_ok=True)  # it takes a process to check
    add_photos(folder / "data" / "mine", seed=1)
    radpl("stage", "inputs", "mine", cwd=folder)
    stage(folder, env)
    run("dvc", "commit", "--force", "models@mine", cwd=folder)


def test_a_rollback_outlasts_a_checkout_and_the_return_of_its_data(released, env, tmp_path):
    released_anew(released, env)
    second = model_file(released).read_bytes()
    (released / "models" / "mine.inputs").write_text("as after a `git pull` with no `dvc pull`")
    assert "run `dvc repro`" in radpl("models", "rollback", "mine", cwd=released).stdout
    model_file(released).write_bytes(second)  # as `dvc checkout` does
    radpl("prepare", cwd=released)
    assert champion(released) == 1
    assert model_file(released).read_bytes() != second

    swap(released / "data" / "mine", "c0", "c1")
    stage(released, env)
    swap(released / "data" / "mine", "c0", "c1")
    assert "which was rolled back" in stage(released, env)
    assert champion(released) == 1


def test_a_new_registry_takes_the_locked_champion_over_a_stale_file(released, env, add_databases):
    first = model_file(released).read_bytes()
    released_anew(released, env)
    second = model_file(released).read_bytes()
    model_file(released).write_bytes(first)
    shutil.rmtree(released / "mlruns")
    radpl("prepare", cwd=add_databases(released))
    assert model_file(released).read_bytes() == second


def test_a_file_that_was_never_judged_does_not_become_the_first_champion(unregistered):
    (unregistered / "dvc.lock").unlink()
    radpl("fit", "data/mine", "--method", "nn", "-o", model_file(unregistered), cwd=unregistered)
    assert "No model is registered" in radpl("models", "list", cwd=unregistered).stderr


def test_prepare_drops_a_table_that_has_gone_from_the_pipeline(released):
    with editing_yaml(released / "dvc.yaml") as pipeline:
        pipeline["stages"]["inputs"]["do"]["deps"].append("renamed.csv")
    radpl("prepare", cwd=released)
    assert "renamed.csv" not in (released / "dvc.yaml").read_text()


def test_an_alias_that_is_moved_in_mlflow_stands(released, env):
    (released / "data.dvc").unlink()
    shuffle_photos(released / "data" / "mine")
    stage(released, env)
    store(released).set_registered_model_alias("mine", "champion", "2")
    stage(released, env)
    assert champion(released) == 2
    assert not load_model(model_file(released)).trained_on.record.verdict.is_released


def test_a_workspace_of_the_third_release_opens_and_keeps_its_rollback(tmp_path, env):
    """Made by `dvc repro`, `radpl models rollback`, `radpl fit --register` and an inbox. Never write it again."""
    folder = unpacked("third-release.tar.xz", tmp_path / "old")
    assert "register_as" in radpl("prepare", cwd=folder, status=1).stderr
    assert "version 1 (@champion)" in radpl("models", "show", "mine", cwd=folder).stdout
    text = (folder / "params.yaml").read_text()
    (folder / "params.yaml").write_text(text.replace("register_as: split@best", "{}"))
    first = model_file(folder).read_bytes()
    assert "Upgraded dvc.yaml" in radpl("prepare", cwd=folder).stderr
    assert "there is no new version" in stage(folder, env)
    assert champion(folder) == 1
    assert model_file(folder).read_bytes() == first

    for address, table in (("mine@champion", "answers/mine.csv"), ("whole@champion", "whole.csv")):
        stored = [row["label"] for row in table_of((folder / table).read_text())]
        assert predicted(f"models:/{address}", "inbox", cwd=folder) == stored
    assert "test samples" in radpl("models", "show", "split@best", cwd=folder).stdout
    accuracies = (folder / "report" / "tables" / "mine.csv").read_text()
    radpl("report", cwd=folder)
    assert (folder / "report" / "tables" / "mine.csv").read_text() == accuracies

    (folder / "data.dvc").unlink()
    add_photos(folder / "data" / "mine", seed=2)
    assert "released version 3" in stage(folder, env)


@pytest.mark.slow
def test_releases_and_a_rollback_travel_between_two_clones(released, env, tmp_path, add_databases):
    def share(folder):
        run("sh", "-ec", "git add --all; git commit -qm More; dvc push", cwd=folder, env=env)

    run("dvc", "remote", "add", "--default", "store", tmp_path / "remote", cwd=released)
    first, clone = model_file(released).read_bytes(), tmp_path / "clone"
    share(released)
    run("git", "clone", released, clone, cwd=tmp_path)
    add_databases(clone)
    run("dvc", "pull", "data.dvc", "inputs", "models", cwd=clone)
    assert "is now version 1" in radpl("models", "list", cwd=clone).stderr

    add_photos(released / "data" / "mine", seed=1)
    run("dvc", "repro", "models", cwd=released, env=env)
    share(released)
    run("sh", "-ec", "git pull; dvc pull data.dvc", cwd=clone, env=env)  # as a scheduled run does
    assert "there is no new version" in stage(clone, env)
    assert model_file(clone).read_bytes() == model_file(released).read_bytes() != first

    assert "To share it, commit dvc.lock" in radpl("models", "rollback", "mine", cwd=released).stdout
    share(released)
    run("sh", "-ec", "git pull; dvc pull inputs models", cwd=clone, env=env)
    assert "there is no new version" in stage(clone, env)
    assert champion(clone) == 1
    assert model_file(clone).read_bytes() == first
    assert json.loads(run("dvc", "status", "--json", "inputs", "models", cwd=clone).stdout) == {}


@pytest.mark.slow
def test_images_that_arrive_during_training_and_an_outside_table_make_the_next_run_stale(released, env):
    from flows.release import flow

    def write_table(photos):
        rows = "".join(f"{path.name},{path.parent.name}\n" for path in photos)
        (released / "labels.csv").write_text(f"file,label\n{rows}")

    def is_stale():
        return "Running stage 'models@mine'" in run("dvc", "repro", "models", cwd=released, env=env).output

    photos = released / "data" / "mine"
    add_photos(photos, seed=1)
    run("dvc", "repro", "inputs", cwd=released, env=env)
    train = flow.train_challenger
    with mock.patch.object(flow, "train_challenger", lambda target: (train(target), add_photos(photos, seed=2))[0]):
        stage(released, env)
    run("dvc", "commit", "--force", "models@mine", cwd=released)  # as DVC does when the stage has ended
    assert is_stale()

    write_table(sorted(photos.glob("*/*"))[3:])
    with editing(released / "params.yaml") as params:
        params["datasets"]["mine"] = {"label_table": "labels.csv"}
    assert is_stale()
    assert not is_stale()
    write_table(photos.glob("*/*"))
    assert is_stale()
    assert len(verdicts(released)) == 5
