"""The README of a workspace."""

from importlib import metadata

from flows.workspace.folder import git
from flows.workspace.readme import write_readme


def test_a_new_workspace_has_it_committed_and_it_names_the_version(pristine_workspace):
    text = git(pristine_workspace, "show", "HEAD:README.md")
    assert f"radpl {metadata.version('radpl')}" in text
    assert "not on PyPI" in text


def test_the_users_own_readme_and_edits_stay(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    path = write_readme(tmp_path)
    edited = path.read_text() + "My notes\n"
    path.write_text(edited.replace(f"radpl {metadata.version('radpl')}", "radpl 0.0.0"))
    assert write_readme(tmp_path) == path
    assert path.read_text() == edited
    path.write_text("mine too")
    assert write_readme(tmp_path) is None
    assert [file.read_text() for file in sorted(tmp_path.iterdir())] == ["mine", "mine too"]
