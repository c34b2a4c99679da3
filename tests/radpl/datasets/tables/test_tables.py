"""Delimited text as people save it: its encoding, its delimiter, its numbers and its column of labels."""

import pytest

from radpl import RadplError, load_dataset
from radpl.datasets import load_unlabelled

BODY = "Zoë,1.5,-2,1234.25\nZoë,0.25,3,4\nbob,7,8e-1,9\nbob,1,2,3.5\n"
CLEAN = "label,a,b,c\n" + BODY
DATA = [[1.5, -2, 1234.25], [0.25, 3, 4], [7, 0.8, 9], [1, 2, 3.5]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def by_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


@pytest.fixture
def read(tmp_path):
    def read(content, load=load_dataset, **options):
        (tmp_path / "set.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / "set.csv", **options)

    return read


VARIANTS = {
    "clean": CLEAN,
    "no headings": BODY,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "big-endian with a mark": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "titles": "Faces, spring batch\nExported,2024\n\n" + CLEAN,
    "padded title": "Faces,,,\n,,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing delimiter": by_line(lambda line: line + ","),
    "quoted": by_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "label last": by_line(lambda line: ",".join(line.split(",")[1:] + line.split(",")[:1])),
    "numbered headings": "label,0,1,2\n" + BODY,
    "row index": "".join(f"{index or ''},{line}\n" for index, line in enumerate(CLEAN.splitlines())),
    "remarks": by_line(lambda line: line + ",checked"),
    "typographic minus": CLEAN.replace("-2", "−2"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_result(read, name):
    dataset = read(VARIANTS[name])
    assert dataset.data.tolist() == DATA
    assert dataset.target.tolist() == ["Zoë", "Zoë", "bob", "bob"]


def test_numeric_labels_are_found_at_either_end(read):
    assert read("1,0.5,0.1\n1,0.2,0.3\n2,0.7,0.9\n2,0.6,0.4\n").target.tolist() == [1, 1, 2, 2]
    assert read("0.5,0.1,1.0\n0.2,0.3,1.0\n0.7,0.9,2.0\n0.6,0.4,2.0\n").target.tolist() == [1, 1, 2, 2]
    assert read("class,a\n007,1\n7,2\n").target.tolist() == ["007", "7"]


@pytest.mark.parametrize(
    ("content", "option", "value", "first"),
    [
        (CLEAN.encode("cp1252"), "encoding", "cp1252", ("Zoë", 1.5)),
        (f"Größen\n{CLEAN}".replace("ë", "e").encode("cp1252"), "encoding", "cp1252", ("Zoe", 1.5)),
        (CLEAN.encode("utf-16-le"), "encoding", "utf-16-le", ("Zoë", 1.5)),
        (CLEAN.replace("ë", "e").encode("utf-16-be"), "encoding", "utf-16-be", ("Zoe", 1.5)),
        ("1,5,0\n1,6,1\n2,7,0\n2,8,1\n", "label_column", "last", (0, 1)),
        ("class;a\nx;1.500\ny;20\n", "decimal", ",", ("x", 1500)),
        ("class\ta\nx\t1,500\ny\t20\n", "decimal", ",", ("x", 1.5)),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, option, value, first):
    with pytest.raises(RadplError, match=f"--{option.replace('_', '-')}"):
        read(content)
    dataset = read(content, **{option: value})
    assert (dataset.target[0], dataset.data[0, 0]) == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.25", ""), "line 3, column 2: the value is missing"),
        (CLEAN.replace("0.25", "NaN"), "line 3, column 2: 'NaN' is not a number"),
        (CLEAN.replace("0.25", "1e999"), "line 3"),
        (CLEAN + "bob,1,2\n", "line 6 has 3 cells"),
        (CLEAN + "Total,9,9,9\n", "line 6 is a row of totals"),
        (BODY.replace("1.5,-2,1234.25", "1.5,,"), "line 1"),
        ("", "no rows of numbers"),
    ],
)
def test_faults_are_named_with_their_line(read, content, message):
    with pytest.raises(RadplError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("heading", "row", "options", "column"),
    [
        ("label,a,b", ",{},{}", {}, 1),
        ("a,b,label", "{},{},", {}, 3),
        ("a,kind,b", "{},,{}", {"label_column": "kind"}, 2),
    ],
)
def test_no_feature_stands_in_for_an_empty_column_of_labels(read, heading, row, options, column):
    samples = [[index + 0.5, index % 2] for index in range(6)]
    content = "\n".join([heading, *(row.format(*sample) for sample in samples)])
    with pytest.raises(RadplError, match=f"line 2, column {column}: the label is missing"):
        read(content, **options)
    assert read(content, load_unlabelled, n_features=2, **options).data.tolist() == samples


def test_a_guess_at_the_column_of_labels_is_reported(read):
    rows = "0.5,0\n1.5,1\n2.5,0\n3.5,1\n"
    assert read("a,b\n" + rows).notes[0].startswith("took the labels from column 2")
    assert read("a,b\n" + rows, label_column="b").notes == read("a,class\n" + rows).notes == read(BODY).notes == []


def test_unlabelled_rows_may_have_a_column_of_labels_or_not(read):
    assert read(CLEAN, load_unlabelled, n_features=3).data.tolist() == DATA
    assert read(by_line(lambda line: line.partition(",")[2]), load_unlabelled, n_features=3).data.tolist() == DATA


@pytest.mark.parametrize(
    "units", [",mm,kg,°C", "-,[furlong],(1),-", ",,%,", ",m/s,1,", "text,cm,cm,cm", "name,grams,inches,sacks"]
)
@pytest.mark.parametrize("heading", ["label", "who"])
def test_a_row_of_units_is_neither_the_headings_nor_a_sample(read, heading, units):
    dataset = read(f"Spring batch\n{heading},first,second,third\n{units}\n{BODY}")
    assert dataset.columns == ["first", "second", "third"]
    assert dataset.data.tolist() == DATA


def test_another_row_of_words_under_the_headings_is_named(read):
    with pytest.raises(RadplError, match="line 2, column 2: 'lost' is not a number"):
        read(f"label,a,b,c\nbob,lost,lost,lost\n{BODY}")


def test_headings_under_a_row_that_groups_them_are_kept(read):
    assert read(f"who,size,size,\nname,m,s,depth\n{BODY}".replace("name", "label")).columns == ["m", "s", "depth"]


def test_the_column_of_labels_is_named_in_its_own_case(read):
    assert read("T,t\nx,1\ny,2\n", label_column="T").target.tolist() == ["x", "y"]


def test_headings_that_include_their_units_are_not_a_row_of_units(read):
    dataset = read(f"Spring,second batch,by Ann,\nwho,Heat °C,Damp %,Area m²\n{BODY}")
    assert dataset.columns == ["Heat °C", "Damp %", "Area m²"]
