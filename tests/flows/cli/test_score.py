"""`radpl score`: its confusion matrix, its list of mistakes, and its search for training images."""

import json
import re

import numpy as np
from PIL import Image

from tests.flows.support import radpl
from tests.samples import scenes, textures, write_images


def write_new(folder):
    """New images, of which the first is filed under the wrong class."""
    images, labels = textures(per_class=4, seed=2)
    return write_images(folder / "new", images, [1, *labels[1:]])


def test_it_gives_the_confusion_matrix_and_the_wrong_files(here):
    write_new(here)
    printed = radpl("score", "m.radpl", "new")
    assert re.search(r"as c0 +as c1 +as c2", printed.stdout)
    assert re.search(r"c1 +5 +80.0 +1 +4 +0", printed.stdout)
    assert "c1/0.png: is c1, predicted c0" in printed.stdout
    assert "warning" not in printed.stderr
    figures = json.loads(radpl("score", "m.radpl", "new", "--json").stdout)
    assert figures["confusion"] == {"c0": {"c0": 3}, "c1": {"c0": 1, "c1": 4}, "c2": {"c2": 4}}
    assert figures["mistakes"] == [{"sample": "c1/0.png", "label": "c1", "predicted": "c0"}]


def test_many_classes_get_their_commonest_mistake_in_place_of_a_matrix(here, monkeypatch):
    monkeypatch.setattr("flows.cli.score.MATRIX_CLASSES", 2)
    write_new(here)
    assert re.search(r"c1 +5 +80.0 +c0 \(1\)", radpl("score", "m.radpl", "new").stdout)


def test_it_takes_one_class_or_a_path_for_each(here):
    write_new(here)
    assert json.loads(radpl("score", "m.radpl", "new/c2", "--json").stdout)["by_class"] == {"c2": 1}
    assert json.loads(radpl("score", "m.radpl", "new/c0", "new/c2", "--json").stdout)["n_samples"] == 7


def test_it_notices_edited_training_images_wherever_it_can_find_those(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pictures, labels = scenes(18), np.arange(18) % 3
    write_images(tmp_path / "photos", map(np.asarray, pictures[:12]), labels[:12])
    radpl("fit", "photos", "-o", "m.radpl", "--auto", "--set", "candidates=pixels")
    edited = [each.transpose(Image.Transpose.ROTATE_90).crop((0, 5, 88, 93)) for each in pictures[:6]]
    write_images(tmp_path / "new", map(np.asarray, edited + pictures[12:]), labels[:12], "c{label}/{index}.jpg")
    noticed = "trained on near-copies of 6 of these samples, which inflates the accuracy; on the other 6"
    assert noticed in radpl("score", "m.radpl", "new").stderr
    (tmp_path / "photos").rename("moved")
    assert "12 training images were not found" in radpl("score", "m.radpl", "new").stderr
    assert noticed in radpl("score", "m.radpl", "new", "--training-images", "moved").stderr
