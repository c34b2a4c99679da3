"""Reading several paths as one set, or one class alone."""

import shutil
from pathlib import Path

import pytest

from radpl import RadplError
from radpl.datasets.combine import load_paths
from radpl.datasets.files.members import list_members
from radpl.datasets.guesses.sorting import Sorter
from tests.samples import stripes, write_images

IMAGES, CODES = stripes(per_class=3, shape=(12, 10))
LABELS = [("bus", "car", "train")[code] for code in CODES]


@pytest.fixture(autouse=True)
def _classes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_images(Path("set"), IMAGES, LABELS, "{label}/{index}.png")


def load(*paths, classes=(), **options):
    return load_paths(list(map(Path, paths)), options, print, classes)


def test_a_folder_or_an_archive_for_each_class():
    shutil.make_archive("car", "gztar", "set/car")
    shutil.make_archive("download-001", "zip", "set", "train")
    assert load("set/bus", "car.tar.gz", "download-001.zip").target.tolist() == LABELS


@pytest.mark.parametrize("layout", ["{label}/images/{index}.png", "{label}/Photos/{index}.png"])
def test_a_general_name_within_a_class_is_no_label(layout):
    write_images(Path(), IMAGES, LABELS, layout)
    assert load("bus", "car", "train").target.tolist() == LABELS


@pytest.mark.parametrize("path", ["new", "new/car", "new/car/../car"])
def test_one_class_is_enough_for_a_model(path):
    shutil.copytree("set/car", "new/car")
    assert load(path, classes=LABELS).target.tolist() == ["car"] * 3
    with pytest.raises(RadplError, match="they form one class"):
        load(path)


def test_a_folder_beside_a_whole_set_must_be_a_known_class_or_be_declared():
    write_images(Path("car"), 255 - IMAGES[:2], [0, 0], "{index}.png")
    assert load("set", "car").target.tolist() == [*LABELS, "car", "car"]
    Path("car").rename("tram")
    with pytest.raises(RadplError, match=r"'tram' is no known class.*--label-level"):
        load("set", "tram")
    with pytest.raises(RadplError, match="'tram' is no known class"):
        load("tram", classes=LABELS)
    assert load("set", "tram", label_level=-1).n_classes == 4


@pytest.mark.parametrize("name", ["test", "unlabeled", "#recycle"])
def test_parts_and_unlabelled_images_are_not_taken_for_classes(name):
    Path("set/car").rename(name)
    with pytest.raises(RadplError, match="in one folder"):
        load("set/train", name)


def test_no_class_corrects_another_but_a_later_set_does():
    shutil.copy("set/bus/0.png", "set/car/copy.png")
    dataset = load("set/bus", "set/car", "set/train")
    assert dataset.target.tolist() == LABELS[1:]
    assert "'set/bus/0.png' (bus) = 'set/car/copy.png' (car)" in dataset.summary()
    Path("fixed/car").mkdir(parents=True)
    Path("set/car/copy.png").rename("fixed/car/copy.png")
    dataset = load("set", "fixed")
    assert dataset.target.tolist() == [*LABELS[1:], "car"]
    assert "'fixed/car/copy.png'" in dataset.summary()


def test_the_classes_of_a_sorted_folder_keep_their_guesses_and_their_labels():
    labels = [label.replace("car", "car/van") for label in LABELS]
    with Sorter.into(Path("sorted"), []) as sorter:
        sorter.sort(list_members(Path("set")), labels, sorted(set(labels)))
    dataset = load("sorted/bus", "sorted/car%2Fvan", "sorted/train")
    assert dataset.target.tolist() == labels
    assert dataset.is_guess.all()
