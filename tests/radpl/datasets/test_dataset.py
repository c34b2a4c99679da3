"""The summary of a data set."""

import numpy as np
import pytest

from radpl import Dataset, RadplError, load_dataset
from radpl.datasets import load_unlabelled
from radpl.datasets.combine import load_paths
from tests.samples import write_images


def images_of_heights(folder, heights):
    rng = np.random.RandomState(0)
    images = [rng.randint(256, size=(height, 8), dtype=np.uint8) for height in heights]
    return write_images(folder, images, [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("heights", "sizes"),
    [
        ([9, 9, 9, 9], "Each is 9×8"),
        ([9, 9, 9, 7], "Sizes vary; most are 9×8"),
        ([9, 9, 6, 7], "Sizes vary; the most common is 9×8"),
    ],
)
def test_the_summary_of_images_gives_their_labels_and_their_sizes(tmp_path, heights, sizes):
    summary = load_dataset(images_of_heights(tmp_path, heights)).summary()
    assert summary == f"4 images in 2 classes, labelled by folder. {sizes}"


def test_the_summary_of_unlabelled_images_counts_no_classes(tmp_path):
    (images_of_heights(tmp_path, [9] * 4) / "notes.txt").write_text("notes")
    assert load_unlabelled(tmp_path).summary().startswith("4 images without labels. Each is 9×8. Skipped 1 file ")


def test_the_summary_of_a_table_gives_each_note_as_a_sentence(tmp_path):
    (tmp_path / "set.csv").write_text("id,label,a,b\n7,x,1,2\n8,y,3,4\n")
    assert load_dataset(tmp_path / "set.csv").summary() == (
        "2 samples in 2 classes, with labels from column 2 ('label'). Each has 2 features. "
        "Left out column 1 ('id'), which is an id"
    )


def test_tables_are_joined_by_their_headings(tmp_path):
    paths = [tmp_path / "first.csv", tmp_path / "second.csv"]
    paths[0].write_text("a,b,c,label\n1,2,3,x\n4,5,6,y\n")
    paths[1].write_text("label,b,c,a\nx,2,3,1\ny,5,6,4\n")
    for whole in (Dataset.joined(list(map(load_dataset, paths))), load_paths(paths, {}, print)):
        assert whole.data.tolist() == [[1, 2, 3], [4, 5, 6]] * 2
    with pytest.raises(RadplError, match="only some have labels"):
        Dataset.joined([load_dataset(paths[0]), load_unlabelled(paths[1])])
