"""A sample has one label, in whatever kind of file the labels are."""

from pathlib import Path

import numpy as np
import pytest

from radpl import RadplError, load_dataset
from radpl._utils.csv_text import csv_text
from tests.samples import stripes, write_images

IMAGES, CODES = stripes(3, 3)
LABELS = ["fir", "yew", "silver birch"] * 3
ROWS = np.random.RandomState(0).rand(9, 2).round(3)


def saved(name, text):
    Path(name).write_text(text)
    return name


def label_table(labels):
    saved("pile/a.csv", csv_text([("file", "label"), *((f"{row}.png", label) for row, label in enumerate(labels))]))
    return "pile"


def label_list(labels):
    saved("pile/a.txt", "".join(f"{row}.png {label}\n" for row, label in enumerate(labels)))
    return "pile"


def side_files(labels):
    for row, label in enumerate(labels):
        saved(f"pile/{row}.cls", label)
    return "pile"


def suggestions(labels):
    rows = [(f"pile/{row}.png", label) for row, label in enumerate(labels)]
    return saved("picks.csv", csv_text([("sample", "label"), *rows]))


def features(labels):
    return saved("a.csv", csv_text([("u", "v", "label"), *zip(*ROWS.T, labels, strict=True)]))


def arrays(labels):
    np.savez("a.npz", X=ROWS, y=labels)
    return "a.npz"


@pytest.fixture(autouse=True)
def pile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_images(tmp_path / "pile", IMAGES, CODES, name="{index}.png")


EVERY_SOURCE = pytest.mark.parametrize("write", [label_table, label_list, side_files, suggestions, features, arrays])


@EVERY_SOURCE
@pytest.mark.parametrize("cell", ["fir|lime", "fir yew", "yew, fir"])
def test_several_labels_are_refused_or_skipped(write, cell):
    path = write([cell, *LABELS[1:]])
    with pytest.raises(RadplError, match=r"a second label.*\(1 of 9\) with skip_bad.*exact_labels"):
        load_dataset(path)
    assert load_dataset(path, skip_bad=True).target.tolist() == LABELS[1:]


@EVERY_SOURCE
@pytest.mark.parametrize("cell", ["?", "Unlabeled", "N/A"])
def test_a_placeholder_is_no_class(write, cell):
    dataset = load_dataset(write([cell, *LABELS[1:]]))
    assert dataset.target.tolist() == LABELS[1:]
    assert f"Took '{cell}' for no label" in dataset.summary()


@EVERY_SOURCE
def test_a_stray_spelling_joins_its_class(write):
    assert load_dataset(write(["FIR", "yew.", *LABELS[2:]])).target.tolist() == LABELS


@EVERY_SOURCE
def test_a_name_with_a_comma_is_a_class(write):
    labels = ["tench, Tinca tinca", "golden eagle", "golden retriever"] * 3
    assert load_dataset(write(labels)).target.tolist() == labels


@pytest.mark.parametrize("write", [label_table, suggestions])
def test_a_file_in_a_legacy_code_page_needs_its_encoding(write):
    labels = ["érable", "hêtre", "if"] * 3
    path = write(labels)
    (table,) = Path().rglob("*.csv")
    table.write_bytes(table.read_text().encode("cp1252"))
    with pytest.raises(RadplError, match="--encoding"):
        load_dataset(path)
    assert load_dataset(path, encoding="cp1252").target.tolist() == labels


def test_naming_the_column_or_reading_some_of_the_rows_does_not_make_a_class_of_several_labels():
    path = label_table(["fir", "yew", *["fir yew", "lime"] * 3, "lime"])
    with pytest.raises(RadplError, match="several labels"):
        load_dataset(path, label_column="label", exclude=["0.png", "1.png"])


def test_numbers_stay_numbers_beside_a_placeholder():
    assert load_dataset(features(["?", *"12121212"])).target.tolist() == [1, 2] * 4


def test_a_column_of_marks_for_the_unlabelled_is_no_class():
    rows = [(f"{row}.png", int(row == 0), int(row in (1, 2, 3)), int(row > 3)) for row in range(9)]
    saved("pile/_classes.csv", csv_text([("filename", "Unlabeled", "fir", "yew"), *rows]))
    assert load_dataset("pile").target.tolist() == ["fir"] * 3 + ["yew"] * 5


@pytest.mark.parametrize(("heading", "path"), [("sample", "a.csv"), ("file", ".")])
def test_a_class_in_the_next_cell_is_a_second_label_but_other_text_is_a_remark(heading, path):
    def write(extra):
        rows = [(f"pile/{row}.png", label, "" if row else extra) for row, label in enumerate(LABELS)]
        saved("a.csv", csv_text([(heading, "label", ""), *rows]))

    write("blurred")
    assert load_dataset(path).target.tolist() == LABELS
    write("yew")
    with pytest.raises(RadplError, match=r"line 2 gives 'pile/0\.png' a second label"):
        load_dataset(path)


@EVERY_SOURCE
def test_exact_labels_are_taken_as_they_are_written(write):
    labels = ["fir yew", "FIR", "?", *LABELS[3:]]
    assert load_dataset(write(labels), exact_labels=True).target.tolist() == labels


def test_a_placeholder_in_the_name_of_a_file_or_a_folder_is_no_class():
    write_images(Path("named"), IMAGES, ["todo", *LABELS[1:]], name="{label}/{label}_{index}.png")
    assert load_dataset("named").n_classes == 3
    assert load_dataset("named", label_pattern="(.+)_").n_classes == 3
    assert load_dataset("named", label_pattern="(.+)_", exact_labels=True).n_classes == 4
    assert load_dataset("named", exact_labels=True).n_classes == 4
