"""One file in two classes."""

import shutil

import pytest

from radpl import RadplError, load_dataset
from radpl.datasets.combine import for_training
from tests.samples import stripes, write_images

IMAGES, LABELS = stripes(per_class=4, shape=(12, 10))


@pytest.fixture
def folder(tmp_path):
    return write_images(tmp_path / "set", IMAGES, LABELS)


def test_both_copies_are_left_out_and_named(folder):
    shutil.copy(folder / "c0/0.png", folder / "c1/copy.png")
    dataset = load_dataset(folder)
    assert len(dataset) == 11
    assert [name for name, _ in dataset.skipped_files] == ["c0/0.png", "c1/copy.png"]
    assert "'c0/0.png' (c0) = 'c1/copy.png' (c1)" in dataset.summary()
    assert len(load_dataset(folder, keep_conflicts=True)) == 13


def test_copies_in_one_class_stay(folder):
    shutil.copy(folder / "c0/0.png", folder / "c0/copy.png")
    assert len(load_dataset(folder)) == 13


@pytest.mark.parametrize("source", ["names", "table", "predictions"])
def test_the_source_of_the_labels_does_not_matter(tmp_path, source):
    labels = [*LABELS, 2]
    pile = write_images(tmp_path / "pile", [*IMAGES, IMAGES[0]], labels, "{label}_{index}.png")
    rows = "".join(f"pile/{label}_{index}.png,c{label}\n" for index, label in enumerate(labels))
    (table := tmp_path / "labels.csv").write_text(f"sample,label\n{rows}")
    path, options = {
        "names": (pile, {"label_pattern": "^(.)_"}),
        "table": (pile, {"label_table": str(table)}),
        "predictions": (table, {}),
    }[source]
    assert load_dataset(path, **options).skipped == {"images in two classes": 2}


def test_a_folder_that_repeats_the_others_is_refused_by_name(folder):
    write_images(folder, IMAGES[::4], LABELS[::4], "favourites/{index}.png")
    with pytest.raises(RadplError, match=r"'favourites' has 3 of the same images as 'c0', 'c1' and 'c2'.*--exclude"):
        load_dataset(folder)
    assert len(load_dataset(folder, exclude="favourites")) == 12
    assert len(load_dataset(folder, skip_bad=True)) == 9


def test_a_published_split_stays_whole_until_its_parts_are_trained_on_together(tmp_path):
    write_images(tmp_path / "train", IMAGES, LABELS)
    write_images(tmp_path / "test", [IMAGES[0], 255 - IMAGES[0]], [1, 2])
    dataset, said = load_dataset(tmp_path), []
    assert len(dataset) == 14
    assert "'test/c1/0.png' (c1) = 'train/c0/0.png' (c0)" in dataset.summary()
    assert set(dataset.names) - set(for_training(dataset, {}, said.append).names) == {"test/c1/0.png", "train/c0/0.png"}
    assert "left out 2 files" in said[0]
