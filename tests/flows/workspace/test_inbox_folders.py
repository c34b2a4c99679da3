"""Creating the inboxes, and keeping their images out of git."""

import pytest

from flows.config.schema import Params
from flows.workspace import Workspace
from flows.workspace.inboxes import make_inboxes
from tests.flows.support import run


@pytest.fixture
def root(tmp_path):
    (root := tmp_path / "repository" / "work").mkdir(parents=True)
    run("git", "init", cwd=root.parent)
    return root


def make(root, inbox):
    models = {"m": {"dataset": "d", "inbox": inbox}}
    params = Params.model_validate({"datasets": {"d": {}}, "features": {}, "experiments": {}, "models": models})
    make_inboxes(Workspace(root, root), params)


def added(root):
    run("git", "add", "--all", cwd=root.parent)
    return run("git", "ls-files", cwd=root.parent).stdout


@pytest.mark.parametrize("inbox", ["inbox", "new/photos [raw]*", "../beside"])
def test_an_inbox_is_made_and_git_takes_no_image_from_it(root, inbox):
    make(root, inbox)
    (root / inbox / "customer.png").touch()
    assert "customer.png" not in added(root)


def test_the_users_lines_stay_and_ours_is_added_once(root):
    (root / ".gitignore").write_bytes(b"caf\xe9")
    make(root, "inbox")
    make(root, "inbox")
    assert (root / ".gitignore").read_bytes() == b"caf\xe9\n/inbox/\n"


def test_a_tracked_file_in_an_inbox_can_still_be_added(root):
    (root / "inbox").mkdir()
    (root / "inbox" / "README").touch()
    added(root)
    make(root, "inbox")
    (root / "inbox" / "customer.png").touch()
    run("git", "add", "inbox/README", cwd=root)
    assert added(root).split() == ["work/.gitignore", "work/inbox/README"]


@pytest.mark.parametrize("inbox", [".", "../../outside", "../../not/mounted"])
def test_no_file_is_written_for_an_inbox_that_is_not_ours_to_ignore(root, tmp_path, inbox):
    make(root, inbox)
    assert not list(tmp_path.rglob(".gitignore"))
    assert not (tmp_path / "not").exists()
