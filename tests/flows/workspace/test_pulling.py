"""What a scheduled run pulls, whatever the files' times."""

import shutil

import pytest

from flows.workspace import Workspace
from flows.workspace.data_versions import dvc_repository, note_version
from flows.workspace.pulling import targets_to_pull
from radpl import RadplError
from tests.flows.support import run


@pytest.fixture
def here(tiny):
    return Workspace(tiny, tiny)


def add(workspace):
    with dvc_repository(workspace) as repository:
        repository.add(str(workspace.data))


def list_files_in_pointer(workspace):
    """Rewrite data.dvc as a push to a version-aware remote does."""
    with dvc_repository(workspace) as repository:
        repository.stage.load_one(str(workspace.root / "data.dvc")).dump(with_files=True)
    assert ".dir" not in (workspace.root / "data.dvc").read_text()


def relabel(workspace, old="c0", new="c1"):
    (workspace.data / "mine" / old / "0.png").rename(workspace.data / "mine" / new / "0.png")


def colleagues_pointer(workspace):
    """Return a data.dvc with one more image, as if it had been fetched, and leave the workspace as it was."""
    (image := workspace.data / "mine" / "c2" / "theirs.png").write_bytes(b"theirs")
    add(workspace)
    pointer = (workspace.root / "data.dvc").read_text()
    image.unlink()
    run("git", "checkout", "data.dvc", cwd=workspace.root)
    return pointer


def test_a_colleagues_version_is_pulled_over_unchanged_data(here):
    (here.root / "data.dvc").write_text(colleagues_pointer(here))
    (here.data / "mine" / "c0" / "0.png").touch()
    assert targets_to_pull(here) == ["data.dvc"]


def test_a_pointer_that_lists_its_files_is_followed_too(here):
    list_files_in_pointer(here)
    run("git", "commit", "-qam", "Push to a version-aware remote", cwd=here.root)
    note_version(here)
    (here.root / "data.dvc").write_text(colleagues_pointer(here))
    list_files_in_pointer(here)
    assert targets_to_pull(here) == ["data.dvc"]


@pytest.mark.parametrize("is_noted", [True, False])
def test_a_corrected_label_stays(here, is_noted):
    if not is_noted:
        shutil.rmtree(here.state)
    relabel(here)
    (here.root / "data.dvc").touch()
    assert targets_to_pull(here) == []


def test_a_label_that_is_changed_back_stays(here):
    relabel(here)
    add(here)
    note_version(here)
    relabel(here, "c1", "c0")
    assert targets_to_pull(here) == []


@pytest.mark.parametrize("was_trained_on", [True, False])
def test_nothing_is_pulled_when_both_sides_have_changed(here, was_trained_on):
    pointer = colleagues_pointer(here)
    relabel(here)
    if was_trained_on:
        add(here)
        note_version(here)
    (here.root / "data.dvc").write_text(pointer)
    with pytest.raises(RadplError, match=r"changes of its own, such as data/mine/c0/0\.png"):
        targets_to_pull(here)
