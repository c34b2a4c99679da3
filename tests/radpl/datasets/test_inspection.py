"""Telling good images from defective ones by the names of their folders and classes."""

import pytest

from radpl import RadplError
from radpl.datasets.inspection import inspection_labels, load_inspected, load_kinds, meaning_of
from tests.samples import parts, write_images, write_mvtec


def write(folder, *subfolders, seed=0):
    return write_images(folder, parts(len(subfolders), seed, (8, 8)), subfolders, "{label}/{index}.png")


def labels(good, defective=(), **options):
    dataset = load_inspected(good, defective, options, print)
    return [label[0] for _, label in sorted(zip(dataset.names, dataset.target, strict=True))]


@pytest.mark.parametrize(
    ("label", "names"),
    [
        ("normal", ["good", "OK", "ok_front", "MT_Free", "defect-free", "NonDefective", "no defects", "defects/good"]),
        ("anomalous", ["NG", "not_ok", "abnormal", "Anomaly", "bad parts", "defective/ok?no/fail", "defects/crack"]),
        (None, ["crack", "broken_large", "book", "goods", "0", "freezer"]),
    ],
)
def test_what_a_name_means(label, names):
    assert {name: meaning_of(name) for name in names} == dict.fromkeys(names, label)


def test_any_class_beside_a_good_one_is_a_defect_and_otherwise_nothing_is_guessed():
    assert inspection_labels(["hole", "good", "hole"]).tolist() == ["anomalous", "normal", "anomalous"]
    with pytest.raises(RadplError, match=r"unclear which images are good.*'0' and '1'"):
        inspection_labels([0, 1])


@pytest.mark.parametrize("subfolders", [(".", "."), ("monday", "tuesday"), (".", "more"), ("train", "train")])
@pytest.mark.parametrize("name", ["line 3", "unsorted", "images"])
def test_a_tree_with_no_telling_name_is_what_it_was_given_as(tmp_path, name, subfolders):
    good, other = write(tmp_path / "a" / name, *subfolders), write(tmp_path / "b" / name, *subfolders, seed=1)
    assert labels([good], [other]) == ["n", "n", "a", "a"]


def test_a_further_path_is_not_taken_for_a_kind_of_defect(tmp_path):
    assert labels([write(tmp_path / "a", "good"), write(tmp_path / "b", ".", seed=1)]) == ["n", "n"]


def test_inner_folders_outrank_the_name_of_the_whole(tmp_path):
    assert labels([write(tmp_path / "good parts", "dent", "ok")]) == ["a", "n"]
    kinds = load_kinds([write(tmp_path / "defective", "dent", "hole")], {}, print).target
    assert inspection_labels(kinds).tolist() == ["anomalous"] * 2


def test_an_image_beside_the_sorted_folders_is_refused(tmp_path):
    with pytest.raises(RadplError, match=r"'0\.png' lies beside folders of good or defective images"):
        labels([write(tmp_path, ".", "good", "dent")])


def test_a_table_labels_a_flat_folder_and_must_say_which_class_is_good(tmp_path):
    folder = write(tmp_path / "parts", *"....")
    table = "file,label\n0.png,{0}\n1.png,{0}\n2.png,{1}\n3.png,{1}\n"
    (folder / "labels.csv").write_text(table.format("pass", "dent"))
    assert labels([folder]) == ["n", "n", "a", "a"]
    (folder / "labels.csv").write_text(table.format(0, 1))
    with pytest.raises(RadplError, match="unclear which images are good"):
        labels([folder])


def test_mvtec_keeps_its_split_and_its_masks_are_no_images(tmp_path):
    dataset = load_kinds([write_mvtec(tmp_path, 2, 1)], {}, print)
    pairs = sorted(zip(dataset.parts.tolist(), dataset.target.tolist(), strict=True))
    assert pairs == [("test", "blot"), ("test", "good"), ("test", "stain"), ("train", "good"), ("train", "good")]
    assert dataset.skipped == {"masks": 2}
