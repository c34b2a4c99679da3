"""We replace or delete only what we wrote ourselves."""

import os
import shutil
import zipfile

import pytest

from flows.cli.options import check_outputs
from flows.config.params import editing
from flows.workspace import Workspace
from flows.workspace.outputs import MANIFEST, rewriting
from radpl import RadplError, load_model, save_model
from radpl._utils.digest import files_digest
from radpl._utils.own_files import is_own_file
from radpl.report.html import render
from tests.flows.support import CHECKOUT, radpl, run, run_stages, unpacked
from tests.samples import stripes, write_images

STORED = CHECKOUT / "tests" / "stored"


@pytest.mark.parametrize(
    ("kind", "name"), [("model", "m.radpl"), ("report", "page.html"), ("export", "m.onnx"), ("model", "labels.csv")]
)
def test_an_output_does_not_replace_a_users_file_whatever_its_suffix(tmp_path, kind, name):
    (tmp_path / name).write_text("<!doctype html>\nthe only copy")
    with pytest.raises(RadplError, match="that radpl wrote"):
        check_outputs([], **{kind: tmp_path / name})


def test_other_programs_files_of_the_same_formats_are_not_ours(tmp_path):
    with zipfile.ZipFile(tmp_path / "keras.radpl", "w") as archive:
        archive.writestr("model.json", '{"format": "layers-model"}')
    os.mkfifo(tmp_path / "pipe")
    assert not is_own_file(tmp_path / "keras.radpl", "model")
    assert not is_own_file(tmp_path / "pipe", "model")
    assert not is_own_file(STORED / "oblong.onnx", "export")


def test_the_models_and_pages_of_every_release_are_ours(tmp_path):
    assert [path.name for path in STORED.glob("*.radpl") if not is_own_file(path, "model")] == []
    (page := tmp_path / "page").write_text(render("frame.html").replace('name="generator"', ""))
    assert is_own_file(page, "report")


def test_the_commands_replace_their_own_files_and_no_other_kind(tmp_path):
    write_images(tmp_path / "set", *stripes())
    (tmp_path / "a").touch()  # as mktemp leaves it
    for _ in range(2):
        radpl("fit", "set", "--method", "radpl", "-o", "a", "--report", "b", cwd=tmp_path)
        assert "can show the training images" in radpl("export", "a", "c", cwd=tmp_path).stderr
    assert "is no model file" in radpl("fit", "set", "-o", "c", cwd=tmp_path, status=1).stderr
    with pytest.raises(RadplError, match="is no model file"):
        save_model(load_model(tmp_path / "a"), tmp_path / "b")


@pytest.mark.parametrize("name", ["results/a.csv", "report/a", "features/a.py", "models/a", "answers", "radpl.version"])
def test_init_refuses_a_folder_whose_files_a_workspace_would_take_over(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert "`radpl init work`" in radpl("init", ".", cwd=tmp_path, status=1).stderr
    assert len(list(tmp_path.iterdir())) == 1


def test_a_failed_init_leaves_the_folder_as_it_was(tmp_path):
    run("git", "init", cwd=tmp_path)
    (tmp_path / ".gitignore").write_text(".dvc\n")  # DVC refuses to start
    before = files_digest(tmp_path)
    radpl("init", "--empty", ".", cwd=tmp_path, status=1)
    assert files_digest(tmp_path) == before


@pytest.fixture
def rewrite(tmp_path):
    def rewrite(files, **options):
        with rewriting(Workspace(tmp_path, tmp_path), tmp_path / "out", **{"looks_like_ours": False} | options) as new:
            write(new, files)

    return rewrite


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def backups(root):
    return sorted(contents(root / ".radpl" / "backups").values())


def test_a_folder_loses_our_old_files_and_keeps_the_users(rewrite, tmp_path):
    rewrite({"a": "1", "old/b": "1", "both/c": "1"})
    write(tmp_path / "out", {"both/own": "mine"})
    shutil.rmtree(tmp_path / ".radpl")  # as in a clone, into which DVC has pulled the folder
    rewrite({"a": "2"})
    assert contents(tmp_path / "out") == {"a": "2", "both/own": "mine"}
    assert not (tmp_path / "out" / "old").exists()
    assert backups(tmp_path) == ["mine"]


def test_a_users_file_under_a_name_that_we_need_stops_the_stage(rewrite, tmp_path):
    write(tmp_path / "out", {"b": "mine"})
    with pytest.raises(RadplError, match="b was not written by radpl"):
        rewrite({"a": "1", "b": "1"})
    assert contents(tmp_path / "out") == {"b": "mine"}


def test_a_file_of_ours_that_was_edited_is_copied_before_it_is_replaced(rewrite, tmp_path):
    rewrite({"a": "1", "b": "1"})
    write(tmp_path / "out", {"a": "edited", "b": "edited too"})
    rewrite({"a": "2"})
    assert contents(tmp_path / "out") == {"a": "2", "b": "edited too"}
    assert backups(tmp_path) == ["edited", "edited too"]


def test_a_folder_of_an_earlier_release_is_replaced_by_name(rewrite, tmp_path):
    write(tmp_path / "out", {"a": "0", "groups": "stale", "own": "mine"})
    rewrite({"a": "1"}, looks_like_ours=True, reserved=["groups"])
    assert contents(tmp_path / "out") == {"a": "1", "own": "mine"}


def test_the_stages_keep_a_users_files_in_a_workspace_of_the_first_release(tmp_path, env):
    folder = unpacked("workspace.tar.xz", tmp_path / "old")
    own = ["results/rows/own.json", "report/tables/own.csv", "features/mine/own.npy", "radpl.sources/own"]
    write(folder, dict.fromkeys(own, "mine"))
    with editing(folder / "params.yaml") as params:
        del params["experiments"]["mine"]["methods"]["radpl"]["register_as"]
    run_stages(folder, env)
    assert [(folder / name).read_text() for name in own] == ["mine"] * 4


def test_our_state_is_private_unless_a_group_shares_the_folder(tmp_path):
    (tmp_path / ".radpl").mkdir(0o755)
    assert Workspace(tmp_path, tmp_path).state.stat().st_mode & 0o077 == 0
    (tmp_path / ".radpl").chmod(0o2770)
    assert Workspace(tmp_path, tmp_path).state.stat().st_mode & 0o077 == 0o070
