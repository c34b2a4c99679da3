"""What the report says in words, from results that are written down here."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from radpl.datasets.images.previews import Previews
from radpl.evaluation.results import ExperimentInfo, Result, Results, load_results
from radpl.evaluation.review import Review
from radpl.report.page import write_report

#: For each of 30 samples, its class and the labels that were predicted for it in three splits.
PREDICTIONS = [
    ("paper", ["glass", "metal", "glass"]),
    *[("glass", ["metal"] * 3)] * 20,
    *[("metal", ["glass", "metal", "metal"])] * 9,
]


def experiment(name, dataset, **accuracies):
    rows = [
        Result(experiment=name, method=method, split=split, accuracy=accuracy, n_train=100, n_test=475)
        for method, own in accuracies.items()
        for split, accuracy in enumerate(own)
    ]
    return Results(
        name=name,
        kind="experiment",
        title=name,
        settings=[ExperimentInfo(name=name, dataset=dataset)],
        titles={method: method.upper() for method in accuracies},
        arguments={method: {"alpha": "0.5", "max_iter": "3"} for method in accuracies},
        changed_arguments={method: ["alpha"] if method == "radpl" else [] for method in accuracies},
        rows=rows,
    )


def review():
    tests = [(row, true, given) for row, (true, labels) in enumerate(PREDICTIONS) for given in labels]
    previews = Previews([f"{row}.jpg" for row in range(30)], np.arange(30), np.zeros((30, 8, 8, 3), np.uint8))
    return Review.of(pd.DataFrame(tests, columns=["row", "true", "given"]), previews)


@pytest.fixture(scope="module")
def sections(tmp_path_factory):
    """The text of each section of the page, in order."""
    folder = tmp_path_factory.mktemp("results")
    faces = experiment("faces", "orl", radpl=[0.9, 0.91, 0.92], dpl=[0.91, 0.9, 0.92])
    rubbish = experiment("rubbish", "mine", radpl=[0.25, 0.4, 0.33], dpl=[0.85, 0.83, 0.86])
    files = {results.file_name: results.to_json().encode() for results in (faces, rubbish)}
    files["index.json"] = json.dumps(list(files)).encode()
    files["predictions/rubbish/dpl.npz"] = review().to_bytes()
    files["predictions/rubbish/dpl.csv"] = b""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    write_report(load_results(folder), folder / "report")
    page = (folder / "report" / "index.html").read_text()
    return dict(re.findall(r'<section id="(.*?)">(.*?)</section>', page, re.DOTALL))


def test_a_users_own_set_comes_before_the_papers(sections):
    assert [name for name in sections if name in ("faces", "rubbish")] == ["rubbish", "faces"]
    summary = next(iter(sections.values()))
    assert summary.index("rubbish") < summary.index("faces")


def test_the_most_confused_pair_is_named_with_both_of_its_directions(sections):
    assert "pair is glass and metal, with 69 of the 72 wrong predictions" in sections["rubbish"]
    assert "glass was predicted as metal in 60 of them, and the reverse in 9." in sections["rubbish"]


def test_a_card_names_every_predicted_label(sections):
    assert sections["rubbish"].count("predicted: glass ×2, metal ×1") == 1


def test_every_mistake_can_be_seen(sections):
    first, others = sections["rubbish"].split("The other 6 mistakes")
    names = [re.findall(r"<small>(\d+)\.jpg", part) for part in (first, others)]
    assert list(map(len, names)) == [24, 6]
    assert sorted(map(int, names[0] + names[1])) == list(range(30))


def test_a_figure_also_comes_as_a_pdf_with_the_same_bytes_each_time(tmp_path):
    results = experiment("rubbish", "mine", dpl=[0.5])
    results.files = {"predictions/rubbish/dpl.npz": review().to_bytes(), "predictions/rubbish/dpl.csv": b""}
    for name in ("first", "second"):
        write_report([results], tmp_path / name)
    first, second = (path.read_bytes() for path in tmp_path.glob("*/figures/rubbish/rubbish.dpl/confusion.pdf"))
    assert first.startswith(b"%PDF")
    assert first == second
    assert b"CreationDate" not in first
    assert b"/Type3" not in first


def test_only_settings_that_differ_from_the_defaults_are_shown(sections):
    assert re.findall(r'data-heading="Settings"[^>]*>(.*?)<', sections["faces"]) == ["alpha=0.5", "the defaults"]
