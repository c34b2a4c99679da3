"""Bringing the dvc.yaml of an earlier release up to date."""

from flows.config.yaml_files import read_yaml
from flows.workspace import Workspace
from flows.workspace.pipeline_file import PIPELINE, TEMPLATE, upgrade_edited_pipeline, upgrade_pipeline
from tests.flows.support import unpacked


def test_an_edited_pipeline_of_the_third_release_gets_what_the_stages_need(tmp_path):
    folder = unpacked("third-release.tar.xz", tmp_path)
    with (folder / "dvc.yaml").open("a") as pipeline:
        pipeline.write("# edited\n")
    upgrade_edited_pipeline(Workspace(folder, folder), has_models=True)
    stages, wanted = (read_yaml(path)["stages"] for path in (folder / "dvc.yaml", TEMPLATE / PIPELINE))
    assert stages["features_folder"] == wanted["features_folder"]
    assert sorted(stages["sources"]["params"]) == ["datasets", "features"]
    assert stages["inputs"] == wanted["inputs"]
    assert stages["models"]["do"]["deps"] == ["data", *wanted["models"]["do"]["deps"]]


def test_the_third_releases_pipeline_is_upgraded_even_after_a_stage_has_run(tmp_path):
    folder = unpacked("third-release.tar.xz", tmp_path)
    upgrade_edited_pipeline(Workspace(folder, folder), has_models=False)
    upgrade_pipeline(Workspace(folder, folder))
    assert (folder / "dvc.yaml").read_text() == (TEMPLATE / PIPELINE).read_text()
