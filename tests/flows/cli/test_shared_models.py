"""A model file does not reveal the folders of the person who trained it, and still finds its images and network."""

import pickle
import shutil
from pathlib import Path

import pytest
from sklearn.base import clone

from radpl import load_model, save_model
from radpl.model import Model
from tests.flows.support import radpl
from tests.radpl.features.test_embedding import write_network
from tests.samples import textures, write_images

PIXELS = ("--auto", "--set", "candidates=pixels")
IMAGES, LABELS = textures(per_class=4)
SECRET = "acme-merger"


@pytest.fixture
def project(tmp_path, monkeypatch):
    write_images(tmp_path / "project" / SECRET / "train", IMAGES, LABELS)
    (tmp_path / "project/models").mkdir()
    monkeypatch.chdir(tmp_path)
    return tmp_path / "project"


def shared_forms(path):
    model = load_model(path)
    save_model(model, again := Path("again.radpl"))
    return path.read_bytes() + pickle.dumps(model) + again.read_bytes()


@pytest.mark.parametrize("paths", [["{train}"], ["project/acme-merger/train", "{train}"], ["predictions.csv"]])
def test_a_model_finds_its_images_without_naming_their_folder(project, paths):
    train = project / SECRET / "train"
    Path("predictions.csv").write_text(
        "sample,label\n" + "".join(f"{p},{p.parent.name}\n" for p in train.rglob("*.png"))
    )
    radpl("fit", *(path.format(train=train) for path in paths), "-o", project / "models/m.radpl", *PIXELS)
    assert SECRET.encode() not in shared_forms(project / "models/m.radpl")
    assert project.parent.name.encode() not in shared_forms(project / "models/m.radpl")

    Path("elsewhere/deeper").mkdir(parents=True)
    moved = project.rename(project.parent / "elsewhere/deeper/renamed")
    flags = (moved / SECRET / "train/c0", "--report", "page.html")
    assert "not found" not in radpl("predict", moved / "models/m.radpl", *flags).stderr


@pytest.mark.parametrize("kind", ["folder", "file"])
def test_a_model_finds_its_network_without_naming_its_folder(project, tiny_dinov2, kind):
    if kind == "folder":
        flags = (
            "--auto",
            "--set",
            "candidates=embed",
            "--network",
            shutil.copytree(tiny_dinov2, project / SECRET / "n"),
        )
    else:
        flags = ("--method", "radpl-kernel", "--features", f"embed:{write_network(project / SECRET / 'own.onnx')}")
    radpl("fit", project / SECRET / "train", "-o", path := project / "models/m.radpl", *flags)
    assert SECRET.encode() not in shared_forms(path)
    labels = load_model(path).predict(IMAGES).tolist()
    assert pickle.loads(pickle.dumps(load_model("again.radpl"))).predict(IMAGES).tolist() == labels
    assert clone(load_model(path)).fit(IMAGES, LABELS).classes_.tolist() == [0, 1, 2]

    moved = project.rename(project.with_name("renamed"))
    assert load_model(moved / "models/m.radpl").predict(IMAGES).tolist() == labels


def test_a_plain_path_of_an_earlier_release_is_still_followed(project):
    radpl("fit", project / SECRET / "train", "-o", "m.radpl", *PIXELS)
    model = Model.of(load_model("m.radpl"))
    model.trained_on.sources[:] = [str(project / SECRET / "train")]
    assert next(model.training_places()) == project / SECRET / "train"
