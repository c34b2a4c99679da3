"""Sorted folders: the copies, the record of guesses, and the labels that come back from them."""

import os
import shutil
import tarfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radpl import RadplError, load_dataset
from radpl.datasets import load_unlabelled
from radpl.datasets.combine import as_one
from radpl.datasets.files.members import Member, list_members
from radpl.datasets.files.safe_names import REJECTED, folder_names, label_of
from radpl.datasets.guesses.record import RECORD
from radpl.datasets.guesses.sorting import Sorter
from radpl.datasets.options import ReadOptions
from tests.samples import textures, write_images

IMAGES = textures(per_class=2)[0]
GUESSES = ["a", "a", "a", "b", "b", "b"]
DATE = 1_500_000_000


@pytest.fixture(autouse=True)
def pile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_images(tmp_path / "pile", IMAGES, GUESSES, name="{index}.png")


def sort(labels=GUESSES, files=None, **options):
    with Sorter.into(Path("sorted"), [], **options) as sorter:
        sorter.sort(files or list_members(Path("pile")), labels, sorted(set(filter(None, labels))))
    return sorter


def copies():
    return sorted(path.relative_to("sorted").as_posix() for path in Path("sorted").rglob("*.png"))


def given_by_people(dataset):
    return [name for name, is_guess in zip(dataset.names, dataset.guess_mask, strict=True) if not is_guess]


def test_what_a_person_moved_or_added_is_no_guess():
    sort()
    Path("sorted/a/0.png").rename("sorted/b/0.png")
    Path("sorted/a/1.png").rename("sorted/a/renamed.png")
    write_images(Path("sorted"), textures(seed=1)[0][:1], ["a"], name="a/added.png")
    dataset = load_dataset("sorted")
    assert given_by_people(dataset) == ["a/added.png", "b/0.png"]
    assert sum(dataset.as_training_set.is_guess) == 5
    assert "5 labels are a model's guesses" in dataset.summary()


def test_the_record_is_no_table_of_labels_and_no_skipped_file():
    sort()
    assert load_dataset("sorted").skipped == {}
    assert "Did not use" not in load_dataset("sorted").summary()
    assert load_unlabelled("sorted").skipped == {}


def test_deleting_the_record_confirms_the_guesses_for_good():
    sort()
    Path("sorted", RECORD).unlink()
    assert sort(GUESSES[::-1], resort=True).n_moved == 0
    assert load_dataset("sorted").is_guess is None


@pytest.mark.parametrize("form", ["zip", "gztar", "nested", "split"])
def test_guesses_stay_guesses_wherever_the_folder_goes(form):
    sort()
    if form == "nested":
        write_images(Path("set"), textures(seed=1)[0][:2], ["c", "d"], name="own/{label}/{index}.png")
        path = Path("sorted").rename("set/new").parent
    elif form == "split":
        Path("sorted/train").mkdir()
        for name in "ab":
            Path("sorted", name).rename(f"sorted/train/{name}")
        path = "sorted"
    else:
        path = shutil.make_archive("packed", form, ".", "sorted")
    assert load_dataset(path).is_guess.sum() == 6


def test_labels_from_a_table_or_the_file_names_are_a_persons():
    sort()
    Path("own.csv").write_text("image,label\n" + "".join(f"{row}.png,{label}\n" for row, label in enumerate(GUESSES)))
    assert load_dataset("sorted", label_table="own.csv").is_guess is None
    assert load_dataset("sorted", label_pattern=r"(\d)").is_guess is None
    assert load_dataset("sorted", label_pattern=r"([^/]+)/[^/]+$").is_guess.all()


@pytest.mark.parametrize("order", [("labelled", "sorted"), ("sorted", "labelled")])
def test_a_persons_label_prevails_in_any_order(order):
    sort()
    write_images(Path("labelled"), IMAGES[[0, 5]], ["b", "a"], name="{label}/{index}.png")
    whole = as_one(list(map(Path, order)), list(map(load_dataset, order)), ReadOptions())
    labels = dict(zip(whole.digests, whole.target, strict=True))
    assert [labels[digest] for digest in load_unlabelled("pile").digests] == ["b", "a", "a", "b", "b", "a"]
    assert len(whole) == 6
    assert whole.is_guess.sum() == 4


def test_a_persons_label_prevails_within_one_set():
    sort()
    shutil.copy("sorted/a/0.png", "sorted/b")
    assert load_dataset("sorted").names == ["a/1.png", "a/2.png", "b/0.png", "b/3.png", "b/4.png", "b/5.png"]


def test_a_record_may_come_back_from_a_spreadsheet_with_some_rows_confirmed():
    sort()
    lines = [";".join(line.split(",")[::-1]) for line in Path("sorted", RECORD).read_text().splitlines()]
    Path("sorted", RECORD).write_text("\r\n".join(["Checked on Monday", "", lines[0].title(), *lines[2:]]), "utf-16")
    assert given_by_people(load_dataset("sorted")) == ["a/0.png"]


@pytest.mark.parametrize("text", [b"", b"./a/0.png,0\n", b"file,digest\n./a/0.png,1.2E+31\n"])
def test_a_damaged_record_confirms_nothing(text):
    sort()
    Path("sorted", RECORD).write_bytes(text)
    with pytest.raises(RadplError, match=r"_radpl_guesses\.csv lists a model's guesses, but .* delete it if"):
        load_dataset("sorted")
    with pytest.raises(RadplError, match="lists a model's guesses"):
        sort()


def test_a_better_model_moves_only_what_nobody_has_touched():
    sort(["a", "a", "a", "a", None, "a"])
    Path("sorted/c").mkdir()
    Path("sorted/a/0.png").rename("sorted/c/0.png")
    Path("sorted/a/1.png").rename(f"sorted/{REJECTED}/1.png")
    write_images(Path("sorted"), [IMAGES[2].T], ["a"], name="a/2.png")
    shutil.copy("pile/3.png", "sorted/a/own.png")
    assert sort(["b"] * 6).n_moved == 0
    assert sort(["b"] * 6, resort=True).n_moved == 2
    assert copies() == [f"{REJECTED}/1.png", "a/2.png", "a/3.png", "a/own.png", "b/4.png", "b/5.png", "c/0.png"]
    assert given_by_people(load_dataset("sorted")) == ["a/2.png", "c/0.png"]


def test_a_copy_that_a_person_moves_back_stays_there():
    sort()
    sort(GUESSES[::-1], resort=True)
    Path("sorted/b/0.png").rename("sorted/a/0.png")
    assert sort(GUESSES[::-1], resort=True).n_moved == 0
    assert given_by_people(load_dataset("sorted")) == ["a/0.png"]


def test_a_run_that_is_cut_short_leaves_only_recorded_guesses_and_the_next_completes_it():
    files, contents = list_members(Path("pile")), [b"", Path("pile/4.png").read_bytes()]
    files[4] = Member(files[4].path, files[4].size, lambda count: contents.pop())
    with pytest.raises(RadplError, match="changed while"):
        sort(files=files)
    assert load_dataset("sorted").is_guess.tolist() == [True] * 4
    sort(["a"] * 6)
    Path("sorted/a/4.png").rename("sorted/b/4.png")
    assert copies() == ["a/0.png", "a/1.png", "a/2.png", "a/5.png", "b/3.png", "b/4.png"]
    assert given_by_people(load_dataset("sorted")) == ["b/4.png"]


def test_runs_at_once_copy_each_image_once():
    with ThreadPoolExecutor() as pool:
        list(pool.map(sort, [GUESSES, GUESSES[::-1]] * 2))
        list(pool.map(lambda _: Sorter.into(Path("picks"), []).copy(list_members(Path("pile"))), range(4)))
    assert load_dataset("sorted").is_guess.tolist() == [True] * 6
    assert len(list_members(Path("picks"))) == 6


def test_files_of_one_name_are_numbered_on_from_those_that_are_there():
    files = [Member.of(PurePosixPath(f"{number}/a.png"), bytes([number, 0])) for number in range(12)]
    sort(["a"] * 5, files[:5])
    sort(["a"] * 12, files)
    assert set(copies()) == {"a/a.png", *(f"a/a ({number}).png" for number in range(2, 13))}


@pytest.mark.parametrize("source", ["pile", "pile.zip", "pile.tar", "pile.tar.gz"])
def test_copies_keep_their_dates(source):
    os.utime("pile/0.png", (DATE, DATE))
    if source.endswith("zip"):
        with zipfile.ZipFile(source, "w") as archive:
            archive.writestr(zipfile.ZipInfo("0.png", time.localtime(DATE)[:6]), Path("pile/0.png").read_bytes())
    elif "tar" in source:
        with tarfile.open(source, "w:gz" if source.endswith("gz") else "w") as archive:
            archive.add("pile/0.png")
    files = list_members(Path(source))[:1]
    sort(["a"], files)
    sort(["b"], files, resort=True)
    assert Path("sorted/b/0.png").stat().st_mtime == DATE


@pytest.mark.parametrize(
    "labels",
    [
        ["cat/dog", "why?", "misc.", "cat%2Fdog", "50%20off", ".git"],
        ["Cat", "cat", "CAT", "unlabeled", REJECTED, "nul"],
        ["=1+1", " a", "a\rb", "007", "é", 'a,"b"'],
    ],
)
def test_labels_come_back_from_the_folders_alone(labels):
    sort(labels)
    assert load_dataset("sorted").is_guess.all()
    Path("sorted", RECORD).unlink()
    dataset = load_dataset("sorted")
    assert dataset.target[np.argsort([Path(name).name for name in dataset.names])].tolist() == labels


@settings(derandomize=True, database=None)
@given(st.lists(st.text("aA%2F5/. é", min_size=1, max_size=6), unique=True))
def test_any_short_label_comes_back_from_its_folders_name(labels):
    assert list(map(label_of, folder_names(labels).values())) == labels


def test_a_folder_that_merely_looks_escaped_keeps_its_name():
    assert label_of("50%20off") == "50%20off"
