"""Correcting the sorted folders or the CSV of `radpl predict`, and fitting on them."""

import re
import shutil
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radpl import AutoRADPL, RadplError, load_dataset, load_model, save_model
from radpl.datasets.files.safe_names import REJECTED, folder_names
from tests.flows.support import (
    radpl,
    table_of,
)
from tests.samples import textures, write_images

PIXELS = ("--auto", "--set", "candidates=pixels")


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_sorting_copies_and_corrections_go_back_into_fit(here):
    write_images(here / "pile" / "more", textures(seed=2)[0][:1], [0], name="c0-0.png")
    before, flags = contents(here / "pile"), ("--reject", 0.001, "--sort-into", "sorted")
    (here / "sorted/c0").mkdir(parents=True)
    shutil.copy("labelled/c0/0.png", "sorted/c0/c0-0.png")
    rows = table_of(radpl("predict", "m.radpl", "pile", *flags).stdout)
    copies = contents(here / "sorted")
    del copies["_radpl_guesses.csv"]
    assert copies.pop("c0/c0-0.png") == Path("labelled/c0/0.png").read_bytes()
    assert contents(here / "pile") == before
    assert {(name.split("/")[0], content) for name, content in copies.items()} == {
        (row["label"] or REJECTED, Path(row["sample"]).read_bytes()) for row in rows
    }
    assert {"c0/c0-0 (2).png", "c0/c0-0 (3).png", f"{REJECTED}/cx-30.png"} <= copies.keys()

    Path("sorted/c0/c0-0.png").rename("sorted/c1/moved.png")
    Path("sorted/c0/c0-0 (2).png").rename("sorted/c2/moved.png")
    corrected = contents(here / "sorted")
    assert "Copied 0 images into sorted; 32 were there already" in radpl("predict", "m.radpl", "pile", *flags).stderr
    assert contents(here / "sorted") == corrected
    printed = radpl("fit", "labelled", "sorted", "-o", "again", "--verbose", *PIXELS)
    n_rejected = sum(not row["label"] for row in rows)
    assert "1 images come again in a later path, and count once, 1 of them with the later label" in printed.stderr
    model = load_model("again")
    assert model.classes_.tolist() == ["c0", "c1", "c2"]
    assert model.class_sizes_.sum() == 24 + 32 - n_rejected
    assert "If similar samples share a wrong label" in printed.stdout


def test_no_label_leads_out_of_the_folder_and_each_comes_back(here):
    images, labels = textures(per_class=4)
    names = np.array(["../up", "/a/B", ".."])
    save_model(AutoRADPL(candidates="pixels").fit(images, names[labels]), "odd.radpl")
    Path("odd.csv").write_text(radpl("predict", "odd.radpl", "labelled").stdout)
    before = set(here.iterdir())
    radpl("predict", "odd.radpl", "pile", "--sort-into", "sorted")
    assert set(here.iterdir()) - before == {here / "sorted"}
    assert len(list(here.glob("sorted/*/*.png"))) == 31
    radpl("fit", "odd.csv", "sorted", "-o", "again", "--method", "nn")
    assert set(load_model("again").classes_) == set(names)


def test_every_label_gets_a_plain_folder_of_its_own():
    labels = [
        "Cat",
        "cat",
        "",
        ".",
        ".git",
        "a\\b",
        "nul",
        "x" * 300,
        "x" * 301,
        REJECTED,
        "end ",
        "__MACOSX",
        "é",
        "é",
    ]
    names = list(folder_names(labels).values())
    assert len({name.casefold() for name in [*names, REJECTED]}) == len(set(labels)) + 1
    assert all(re.fullmatch(r"[^./\\][^/\\]{0,250}(?<![. ])", name) for name in names)
    assert not {"nul", "__MACOSX"} & set(names)


def test_a_better_model_sorts_anew_and_only_confirmed_labels_are_scored(here):
    images, labels = textures(per_class=4)
    save_model(AutoRADPL(candidates="pixels", random_state=0).fit(images, [f"c{(y + 1) % 3}" for y in labels]), "bad")
    flags = ("pile", "--exclude", "cx*", "--sort-into", "sorted")
    assert "delete sorted/_radpl_guesses.csv to confirm" in radpl("predict", "bad", *flags).stderr
    assert "needs --sort-into" in radpl("predict", "m.radpl", "pile", "--resort", status=2).stderr
    assert "moved 30 copies" in radpl("predict", "m.radpl", *flags, "--resort").stderr
    assert "all of its labels are a model's guesses" in radpl("score", "m.radpl", "sorted", status=1).stderr
    printed = radpl("fit", "sorted", "labelled", "-o", "again", *PIXELS).stdout
    assert printed.count("on the 24 training samples that a person labelled") == 1
    assert "30 of 54 labels are a model's guesses" in printed
    Path("sorted/_radpl_guesses.csv").unlink()
    assert "100.0% on 30 samples (" in radpl("score", "m.radpl", "sorted").stdout


@pytest.mark.parametrize("source", ["pile", "pile.zip", "images.npy"])
def test_predicts_own_table_is_a_data_set(here, source, monkeypatch):
    shutil.make_archive("pile", "zip", "pile")
    np.save("images.npy", list(load_dataset("pile", label_pattern=r"c(.)").images))
    printed = radpl("predict", "m.radpl", source, "--scores", "--reject", 0.001, "--coverage", 0.9).stdout
    rows = [row for row in table_of(printed) if row["label"]]
    Path("predictions.csv").write_text(printed.replace(",", ";") + printed.replace(",", ";"), "utf-16")
    monkeypatch.chdir("labelled")
    dataset = load_dataset("../predictions.csv")
    assert dataset.names == [row["sample"] for row in rows]
    assert dataset.target.tolist() == [row["label"] for row in rows]
    assert f"Left out {31 - len(rows)} rows that have no label" in dataset.summary()
    assert load_model("../m.radpl").score(dataset.images, dataset.target) == 1
    (here / source).rename(here / "gone")
    with pytest.raises(RadplError, match=f"lists {len(rows)} samples that are not there"):
        load_dataset("../predictions.csv")


def test_the_table_also_serves_as_a_table_of_labels_and_one_of_features_is_not_taken_for_it(here):
    Path("predictions.csv").write_text(radpl("predict", "m.radpl", "pile", "--reject", 0.001).stdout)
    by_option = load_dataset("pile", label_table="predictions.csv")
    assert by_option.target.tolist() == load_dataset("predictions.csv").target.tolist()
    assert len(by_option) < 31
    Path("rows.csv").write_text(
        "sample,label,width,height\na.png,x,1.5,2\nb.png,y,3.5,4\nc.png,x,1.2,2\nd.png,y,3.1,4\n"
    )
    assert load_dataset("rows.csv").columns == ["width", "height"]
    Path("noted.csv").write_text("sample,label,remark\npile/c0-0.png,a,blurred\npile/c0-1.png,b,\n")
    assert len(load_dataset("noted.csv").images) == 2


def test_the_table_may_come_back_from_a_spreadsheet_but_cannot_be_versioned(here, workspace):
    table = pd.read_csv(StringIO(radpl("predict", "m.radpl", "pile", "--scores").stdout))
    edited = table.iloc[:, ::-1].rename(columns=str.title)
    edited.to_excel("predictions.xlsx", index=False)
    Path("predictions.csv").write_text("Checked on Monday\n\n" + edited.to_csv(sep=";"))
    for name in ("predictions.xlsx", "predictions.csv"):
        dataset = load_dataset(name)
        assert dataset.names == list(table["sample"])
        assert dataset.target.tolist() == list(table.label)
    assert "--label-table" in radpl("data", "add", "mine", here / "predictions.csv", cwd=workspace, status=1).stderr
