"""Files that DVC has linked into its cache, and files that it passes over."""

import shutil
from contextlib import redirect_stderr
from io import StringIO

import pytest

from flows.config.params import editing, load_params
from flows.config.yaml_files import read_yaml
from flows.workspace import Workspace
from flows.workspace.data_versions import dvc_repository, named_version
from flows.workspace.label_tables import outside_tables
from flows.workspace.lineage import get_data, lineage_of
from flows.workspace.pipeline_file import depend_on
from radpl import load_dataset
from tests.flows.workspace.test_pulling import add, list_files_in_pointer


@pytest.fixture
def here(tiny):
    return Workspace(tiny, tiny)


def add_as_links(workspace, path, kind="symlink"):
    with dvc_repository(workspace) as repository, repository.config.edit() as config:
        config["cache"]["type"] = kind
    with dvc_repository(workspace) as repository:
        repository.add(str(path))


def dependencies(workspace):
    return read_yaml(workspace.root / "dvc.yaml")["stages"]["sources"]["deps"]


def test_linked_networks_are_watched_once_under_their_own_names(here, tmp_path):
    (tmp_path / "hub").mkdir()
    for file in (here.root / "own.onnx", tmp_path / "hub/blob", tmp_path / "hub/other.onnx"):
        file.write_text(file.name)
    add_as_links(here, here.root / "own.onnx")
    (here.root / "snapshot.onnx").symlink_to(tmp_path / "hub/blob")
    (here.root / "nets").symlink_to(tmp_path / "hub")
    names = ["nets/other.onnx", "own.onnx", "snapshot.onnx"]
    for _ in range(2):
        depend_on(here, "sources", [here.root / name for name in names])
    assert dependencies(here) == names


def test_a_linked_table_of_labels_is_still_within_its_set(here):
    (here.data / "mine/labels.csv").write_text("file,label\n")
    add_as_links(here, here.data)
    with editing(here.params) as params:
        params["datasets"]["mine"] = {"label_table": ["labels.csv"]}
    assert outside_tables(here, load_params(here.params)[0], "mine") == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["symlink", "hardlink"])
def test_a_linked_file_has_a_version_that_comes_back_as_a_plain_file(here, tmp_path, kind):
    (table := here.data / "mine/rows.csv").write_text("width,label\n")
    add_as_links(here, here.data, kind)
    (tmp_path / "shortcut").symlink_to(here.data / "mine")
    lineage = lineage_of(here, [tmp_path / "shortcut" / table.name])
    assert (lineage.datasets, lineage.data_hash) == (["mine"], named_version(here))
    get_data(here, "mine", lineage.data_hash, tmp_path / "back")
    assert (tmp_path / "back/rows.csv").read_text() == "width,label\n"
    assert (tmp_path / "back/rows.csv").lstat().st_nlink == 1
    assert not (tmp_path / "back/rows.csv").is_symlink()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hidden", "cause"), [(None, "data/mine/added is a link"), ("added/", ".dvcignore hides data/mine/added")]
)
def test_a_class_that_dvc_does_not_store_leaves_the_data_without_a_version(here, tmp_path, hidden, cause):
    if hidden:
        shutil.copytree(here.data / "mine/c0", here.data / "mine/added")
        (here.root / ".dvcignore").write_text(hidden)
    else:
        (here.data / "mine/added").symlink_to(shutil.copytree(here.data / "mine/c0", tmp_path / "elsewhere"))
    add(here)
    with redirect_stderr(StringIO()) as messages:
        assert lineage_of(here, [here.data / "mine"]).data_hash is None
    assert cause in messages.getvalue()


@pytest.mark.slow
def test_an_ignored_note_and_a_pointer_that_lists_its_files_do_not_change_the_version(here):
    version = named_version(here)
    (here.data / "mine/camera.log").write_text("Battery low")
    (here.root / ".dvcignore").write_text("*.log")
    list_files_in_pointer(here)
    assert lineage_of(here, [here.data / "mine"]).data_hash == version


def test_a_linked_table_is_recorded_under_its_own_name(table, tmp_path):
    (tmp_path / "linked.npz").symlink_to(table.rename(tmp_path / "0a1b2c"))
    assert load_dataset(tmp_path / "linked.npz").sources == (str(tmp_path / "linked.npz"),)
