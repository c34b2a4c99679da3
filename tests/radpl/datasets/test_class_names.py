"""Stray spellings, slips and placeholders among the names of classes."""

from collections import Counter

import pytest

from radpl import load_dataset
from radpl.datasets.class_names import placeholders, possible_slips, stray_spellings
from tests.samples import stripes, write_images


@pytest.mark.parametrize(
    "stray", ["RED FIR", "red fir.", "ｒｅｄ　ｆｉｒ", "red_fir", "red-fir", "red fir\u200b", "redfir;"]
)
@pytest.mark.parametrize(("n_stray", "n_usual"), [(1, 2), (4, 9), (30, 400)])
def test_a_rare_spelling_means_the_usual_one(stray, n_stray, n_usual):
    assert stray_spellings(Counter({stray: n_stray, "red fir": n_usual, "yew": 5})) == {stray: "red fir"}


@pytest.mark.parametrize(
    "sizes",
    [{"A": 3, "a": 90}, {"A": 1, "a": 1}, {"CO": 20, "Co": 50}, {"1_10": 1, "11_0": 5}, {"B+": 1, "B-": 9, "B": 30}],
)
def test_names_that_may_be_meant_stay_apart(sizes):
    assert stray_spellings(Counter(sizes)) == {}


def test_a_lone_letter_in_the_other_case_is_a_stray():
    assert stray_spellings(Counter({"a": 1, "A": 9, "B": 9})) == {"a": "A"}


def test_a_class_of_one_sample_is_no_slip_where_many_have_one():
    assert possible_slips(Counter({"fir": 1, "yew": 1, "box": 2})) == []


@pytest.mark.parametrize(
    ("labels", "found"),
    [
        ("fir ?? - NA nan no_label TODO", "?? - NA nan no_label TODO"),
        ("+ - ?", ""),
        ("EU NA ?", "?"),
        ("none unknown other Nan skip", ""),
    ],
)
def test_placeholders_are_told_from_classes(labels, found):
    assert placeholders(labels.split()) == set(found.split())


def test_a_stray_folder_joins_its_class_and_a_slip_is_named(tmp_path):
    labels = ["fir"] * 3 + ["yew"] * 4 + ["FIR.", "fri"]
    dataset = load_dataset(write_images(tmp_path, stripes(3, 3)[0], labels, name="{label}/{index}.png"))
    assert Counter(dataset.target) == {"fir": 4, "yew": 4, "fri": 1}
    assert "Read 'FIR.' as 'fir'. Only one sample (fri/8.png) has the label 'fri'" in dataset.summary()
