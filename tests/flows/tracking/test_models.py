"""An experiment's model in MLflow, opened from a workspace that has since been moved."""

import json
import os
from contextlib import chdir
from unittest import mock

import mlflow
import numpy as np
import pandas as pd
import pytest

from flows.release.model_address import loaded_model
from flows.tracking.store import open_store
from flows.workspace import Workspace
from radpl import PerClassSplit, RadplError, load_dataset
from tests.flows.support import (
    copy_workspace,
    environment,
    evaluate,
    families,
    load_run_pyfunc,
    predicted,
    radpl,
    run,
    store,
)
from tests.samples import stripes, subspaces, write_images

pytestmark = pytest.mark.xdist_group("moved")

FLAGS = ("--splits", 2, "--features", "pixels:12,pca:10", "--keep-models", "first")
ADDRESS = "models:/stripes@champion"


@pytest.fixture(scope="module")
def moved(tmp_path_factory, prefect_api, add_databases):
    folder = add_databases(tmp_path_factory.mktemp("models") / "old name")
    write_images(folder / "images", *stripes())
    evaluate("images", *FLAGS, cwd=folder, env=environment(**prefect_api))
    radpl("fit", "images", "--features", "pixels:12,pca:10", "--register", "stripes@champion", cwd=folder)
    folder = folder.rename(folder.with_name("new name"))
    open_store(Workspace(folder, folder))  # as any command does
    return folder


@pytest.fixture(scope="module")
def labels(moved):
    return predicted(ADDRESS, "images", cwd=moved)


def test_predict_takes_model_and_run_addresses(moved, labels):
    assert labels == load_dataset(moved / "images").target.tolist()
    assert predicted(f"runs:/{families(moved)[0][0].info.run_id}/model", "images", cwd=moved) == labels
    assert "absent" in radpl("predict", "models:/absent/1", "images", cwd=moved, status=1).stderr


@pytest.mark.slow
def test_pyfunc_gives_the_same_labels_without_pickle(moved, labels):
    script = f"""
import json, mlflow
model = mlflow.pyfunc.load_model("{ADDRESS}")
from radpl import load_dataset
images = load_dataset("images")
halved = images.data.reshape(-1, 40, 36)[:, ::2, ::2].reshape(len(images), -1)
print(json.dumps([model.predict(images.data).tolist(), model.predict(halved, dict(image_shape=[20, 18])).tolist()]))
"""
    env = environment(MLFLOW_ALLOW_PICKLE_DESERIALIZATION="false")
    assert json.loads(run("python", "-c", script, cwd=moved, env=env).stdout) == [labels, labels]
    assert not list((moved / "mlruns").rglob("*.pkl"))


def test_a_runs_model_names_the_first_splits_images_and_has_every_core(moved):
    model = load_run_pyfunc(moved, families(moved)[0][0].info.run_id).get_raw_model()
    dataset = load_dataset(moved / "images")
    seen = dataset.subset(next(PerClassSplit().split(dataset.images, dataset.target))[0]).as_training_set
    assert model.trained_on.names == seen.names
    assert model.trained_on.digests == seen.digests
    assert model.classifier.n_jobs == -1


@pytest.mark.parametrize("features", ["--auto", "--features conv --per-split"])
def test_a_runs_model_keeps_the_scale_of_its_deep_images(home, env, features):
    images, labels = stripes()
    write_images(home / "set", images.astype(np.uint16) * 257, labels)
    (result,) = evaluate("set", "--splits", 1, *features.split(), cwd=home, env=env)
    model, dark = load_run_pyfunc(home, result["run_id"]).get_raw_model(), images[:2] // 17
    files = sorted(write_images(home / "new", dark.astype(np.uint16) * 257, [0, 0]).rglob("*.png"))
    np.testing.assert_allclose(model.decision_function(files), model.decision_function(dark), atol=1e-3)


def test_a_repeat_adds_nothing_unless_it_is_forced(moved, env, tmp_path):
    moved = copy_workspace(moved, tmp_path)
    assert evaluate("images", *FLAGS, cwd=moved, env=env)[0]["n_fitted"] == 0
    client, ((parent, children),) = store(moved), families(moved)
    assert len(client.search_logged_models([parent.info.experiment_id])) == 1
    assert [len(client.list_artifacts(child.info.run_id)) for child in children] == [2, 0]
    assert evaluate("images", *FLAGS, "--force", cwd=moved, env=env)[0]["n_fitted"] == 2
    assert len(client.search_logged_models([parent.info.experiment_id])) == 2
    assert len(client.search_model_versions("name = 'stripes'")) == 1
    assert sorted(tmp_path.iterdir()) == [moved, tmp_path / "watch"]


def test_a_runs_model_of_a_table_goes_by_its_headings(home, env):
    X, y = subspaces(n_features=8)
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    frame.assign(label=y).to_csv(home / "set.csv", index=False)
    frame.iloc[:, ::-1].to_csv(home / "reversed.csv", index=False)
    (result,) = evaluate("set.csv", "--splits", 1, cwd=home, env=env)
    assert predicted(f"runs:/{result['run_id']}/model", "reversed.csv", cwd=home) == list(map(str, y))
    model = load_run_pyfunc(home, result["run_id"])
    for form in (frame.iloc[:, ::-1], X, pd.DataFrame(X)):
        assert model.predict(form).tolist() == y.tolist()
    with pytest.raises(RadplError, match="a column 'c'"):
        model.predict(frame.rename(columns={"c": "x"}))


def test_a_model_takes_the_loaders_rows_when_portrait_and_landscape_tie(home, env):
    (wide, labels), (tall, _) = stripes(shape=(20, 30)), stripes(shape=(30, 20))
    images = [(tall if index % 2 else wide)[index] for index in range(len(labels))]
    dataset = load_dataset(write_images(home / "set", images, labels))
    (result,) = evaluate("set", "--splits", 1, "--split-copies", "--method", "nn", cwd=home, env=env)
    model = load_run_pyfunc(home, result["run_id"])
    for predict in (model.predict, model.get_raw_model().predict):
        assert predict(dataset.data).tolist() == dataset.target.tolist()


def test_a_logged_model_takes_no_file_of_the_project_around_it(home):
    write_images(home / "set", *stripes())
    for name in ("pyproject.toml", "uv.lock", ".python-version"):
        (home / name).write_text("# private-matter\n")
    radpl("fit", "set", "--method", "radpl", "--register", "m", cwd=home)
    files = [path for path in (home / "mlruns").rglob("*") if path.is_file()]
    assert [path.name for path in files if b"private-matter" in path.read_bytes()] == []


@pytest.mark.parametrize(("size", "file"), [(12, "model.radpl"), (200, "fitted-part.radpl")])
def test_a_splits_model_takes_images_and_large_stages_are_stored_once(home, env, size, file):
    images, labels = stripes()
    dataset = load_dataset(write_images(home / "set", images, labels))
    evaluate("set", "--splits", 2, "--features", f"pixels:{size},pca:10,lda", "--method", "nn", cwd=home, env=env)
    ((_, (_, second)),) = families(home)
    stored = {each.path: each.file_size for each in store(home).list_artifacts(second.info.run_id)}
    assert stored.keys() == {file, "model"}
    assert stored[file] < 500_000
    with chdir(home), mock.patch.dict(os.environ), loaded_model(f"runs:/{second.info.run_id}/model") as model:
        is_test = ~np.isin(dataset.as_training_set.names, model.trained_on.names)
        given = model.labels(dataset.images)
        assert mlflow.pyfunc.load_model(f"runs:/{second.info.run_id}/model").predict(dataset.data).tolist() == list(
            given
        )
    assert np.mean((given == dataset.target)[is_test]) == second.data.metrics["accuracy"]
    assert is_test.sum() == len(labels) // 2
