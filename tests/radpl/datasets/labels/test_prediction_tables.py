"""The CSV of `radpl predict` and of an inbox as a data set: its guesses, its names and its replaced files."""

import shutil
from pathlib import Path

import pytest

from flows.release.answers_file import COLUMNS, AnswersFile
from radpl import load_dataset
from radpl._utils.csv_text import csv_text
from radpl._utils.digest import bytes_digest
from tests.samples import textures, write_images

LABELS = ["a", "a", "b", "b"]
BOTH_WAYS = pytest.mark.parametrize(("path", "options"), [("m.csv", {}), ("inbox", {"label_table": "m.csv"})])


@pytest.fixture
def answers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_images(tmp_path / "inbox", textures()[0][:4], LABELS, name="{index}.png")
    answers = AnswersFile.open(Path("m.csv"))
    answers.add([row(f"inbox/{index}.png", label) for index, label in enumerate(LABELS)])
    return answers


def row(name, label):
    return {"sample": name, "label": label, "labelled_at": "now", "digest": bytes_digest(Path(name).read_bytes())}


@BOTH_WAYS
def test_a_row_of_an_inbox_is_a_guess_until_it_is_corrected(answers, path, options):
    answers.path.write_text(answers.path.read_text().replace("1.png,a", "1.png,b"))
    assert load_dataset(path, **options).is_guess.tolist() == [True, False, True, True]


@BOTH_WAYS
def test_the_row_of_the_present_file_counts_and_a_rejected_one_is_left_out(answers, path, options):
    write_images(Path("inbox"), textures(seed=1)[0][:2], "ab", name="{index}.png")
    answers.add([row("inbox/0.png", "b"), row("inbox/1.png", None)])
    dataset = load_dataset(path, **options)
    labels = {Path(name).name: label for name, label in zip(dataset.names, dataset.target, strict=True)}
    assert labels == {"0.png": "b", "2.png": "b", "3.png": "b"}


def test_the_table_of_an_earlier_release_is_appended_to(answers):
    answers.path.write_text(csv_text([COLUMNS[:-1], *(list(each.values())[:-1] for each in answers.rows[:3])]))
    AnswersFile.open(answers.path).add([row("inbox/3.png", "b")])
    assert load_dataset("m.csv").is_guess.tolist() == [False, False, False, True]


def test_a_set_of_labels_shows_whether_the_label_is_still_the_models(answers):
    rows = [["inbox/0.png", "a", "a|b"], ["inbox/1.png", "b", "a|b"], ["inbox/2.png", "b|c", r"b\|c"]]
    Path("sets.csv").write_text(csv_text([["sample", "label", "labels"], *rows]))
    assert load_dataset("sets.csv").is_guess.tolist() == [True, False, True]


@pytest.mark.parametrize("name", ["inbox/a\rb.png", "inbox/a\r\n=1.png", "inbox/\x1b[31mred.png"])
def test_a_name_with_control_characters_comes_back(answers, name):
    shutil.copy("inbox/0.png", name)
    answers.add([row(name, "a")])
    assert AnswersFile.open(answers.path).rows == answers.rows
    assert load_dataset("m.csv").names[-1] == name
