"""Several labels in a cell, and names that only look like that."""

from itertools import combinations, product

import pytest

from radpl import load_dataset
from radpl._utils.csv_text import csv_text
from radpl.datasets.labels.cells import labels_in
from radpl.datasets.options import ReadOptions
from tests.samples import textures, write_images

TAGS = ["cars", "grass", "roof", "sand", "water"]


def split(cells):
    return labels_in(cells, ReadOptions())


@pytest.mark.parametrize(
    "form",
    [
        *["{}|{}", "{} | {}", "{};{}", "{}; {}", "{},{}", "{}, {}", "{}，{}", "{} {}", "{}\n{}", "{}/{}", "{} + {}"],
        *["{} and {}", "['{}', '{}']", '["{}","{}"]', "['{}' '{}']", "[{}, {}]", "('{}', '{}')", "{{'{}', '{}'}}"],
    ],
)
def test_two_classes_in_a_cell_are_found_whatever_joins_them(form):
    cell = form.format("silver birch", "fir")
    assert split(["fir", "silver birch", "yew", cell])[cell] == ["silver birch", "fir"]


@pytest.mark.parametrize(
    "cell", ["fir|lime", "lime|box", "lime;box", "lime,box", "fir, lime", "3 14", "[3 14]", "Fir yew"]
)
def test_the_labels_need_not_occur_alone_as_they_are_written(cell):
    assert len(split(["fir", "yew", cell])[cell]) == 2


@pytest.mark.parametrize("joint", [" ", ", ", "|", ";"])
@pytest.mark.parametrize(
    "rows",
    [
        list(combinations(TAGS[:3], 2)),
        list(combinations(TAGS, 3)),
        [tags[::-1] for tags in combinations(TAGS, 2)],
        [("boat", "dock", "water"), ("cars", "grass", "roof"), ("grass", "pond", "trees"), ("field", "sand")],
    ],
)
def test_tags_are_found_where_none_occurs_alone(rows, joint):
    found = split(map(joint.join, rows))
    assert [tuple(found[joint.join(tags)]) for tags in rows] == rows


@pytest.mark.parametrize(
    "names",
    [
        ["golden retriever", "golden eagle", "bald eagle", "labrador retriever"],
        ["oak", "red oak", "white oak", "oak leaf"],
        ["hot dog", "not hot dog", "dog"],
        ["bamboo forest", "forest road", "field road", "corn field"],
        ["tench, Tinca tinca", "hen", "goldfish, Carassius auratus", "maillot", "maillot, tank suit"],
        ["Smith, Ann", "Smith, Bo", "Lee, Ann", "Lee, Bo"],
        ["Pepper,_bell___healthy", "Pepper,_bell___spot", "Potato___healthy"],
        ["ski", "mask", "ski mask", *(f"breed {number}" for number in range(60))],
        ["Gorilla gorilla", "Gorilla", "Pan paniscus"],
        ["(0,10]", "(10,20]", "0,5", "1,5", "[unclear]"],
        list(map(" ".join, product(["red", "green", "light green"], ["apple", "pepper", "chili pepper"]))),
        list(map(" of ".join, product(["ace", "king", "two"], ["clubs", "hearts", "spades"]))),
        *[
            [f"tree{joint}{name}" for name in (f"oak{joint}red", f"oak{joint}holm", "fir")]
            for joint in ("/", " > ", ";", "|")
        ],
    ],
)
def test_names_of_several_words_are_one_label(names):
    found = split(names)
    assert [found[name] for name in names] == [[name] for name in names]


def test_a_list_may_hold_one_label_or_none():
    assert split(["['fir']", "[yew]", "[]"]) == {"['fir']": ["fir"], "[yew]": ["yew"], "[]": [], "": []}


def test_a_label_table_loses_the_apostrophe_that_kept_a_label_from_being_a_formula(tmp_path):
    write_images(tmp_path / "set", *textures(2, 2), name="{index}.png")
    rows = [("sample", "label"), *((f"{row}.png", label) for row, label in enumerate(["=x", "=x", "'y", "'y"]))]
    (tmp_path / "labels.csv").write_text(csv_text(rows))
    assert load_dataset(tmp_path / "set", label_table=tmp_path / "labels.csv").target.tolist() == [
        "=x",
        "=x",
        "'y",
        "'y",
    ]
