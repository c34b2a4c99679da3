import csv

import pytest

from radpl import RadplError
from radpl.labelling.label_file import LabelFile, reserved
from radpl.labelling.labels import SKIPPED, Check, Guess, Label
from radpl.labelling.session import StaleActionError
from tests.radpl.labelling.support import rows_of

SAMPLES = [f"photos/{name}.jpg" for name in "abcdé"]
LABELS = {0: Label("=1+1"), 1: Label('red, "old" deer', Check("fox", 0.75, 15)), 2: Label(SKIPPED)}


@pytest.fixture
def path(tmp_path):
    guesses = {3: Guess("fox", 0.5, 0.25), 4: Guess("fox", 0.875, 0.5)}
    LabelFile(tmp_path / "labels.csv", SAMPLES).update(LABELS, guesses)
    return tmp_path / "labels.csv"


def save(path, rows, encoding="utf-8", **dialect):
    with path.open("w", newline="", encoding=encoding) as stream:
        writer = csv.DictWriter(stream, list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)


def test_what_is_written_is_read_back_and_no_cell_is_a_formula(path):
    file = LabelFile(path, SAMPLES)
    assert file.labels == LABELS
    assert file.guesses[3] == Guess("fox", 0.5, 0.25)
    assert rows_of(path)[0]["label"] == "'=1+1"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spreadsheet_may_save_it_in_its_own_way(path, encoding):
    rows = [
        dict(reversed(row.items())) | {"probability": row["probability"].replace(".", ",")} for row in rows_of(path)
    ]
    save(path, rows[::-1], encoding, delimiter=";")
    assert LabelFile(path, SAMPLES).labels == LABELS


def test_edits_by_hand_and_rows_of_missing_images_are_kept(path):
    rows = [row | {"site": f"site {number}"} for number, row in enumerate(rows_of(path))]
    rows[3]["label"] = "badger"
    save(path, rows)
    path.write_text("Survey of May\n" + path.read_text())
    LabelFile(path, SAMPLES[2:]).update({0: Label("owl")}, {2: None})

    file = LabelFile(path, SAMPLES)
    assert file.labels == LABELS | {2: Label("owl"), 3: Label("badger")}
    title, *lines = path.read_text().splitlines()
    assert title == "Survey of May"
    assert {row["sample"]: row["site"] for row in csv.DictReader(lines)} == {row["sample"]: row["site"] for row in rows}


def test_deleting_the_column_guess_confirms_the_guesses(path):
    save(path, [{heading: cell for heading, cell in row.items() if heading != "guess"} for row in rows_of(path)])
    assert LabelFile(path, SAMPLES).labels[4] == Label("fox")


def test_an_edit_while_the_page_is_open_wins_over_the_page_the_learner_and_undo(desk):
    session, rows = desk.session, desk.table()
    edited, seen = session.grid().rows[0], session.revision
    rows[edited]["label"] = "badger"
    save(desk.path, rows)
    session.save_guesses({edited: Guess("fox", 0.5, 0.5)})
    with pytest.raises(StaleActionError), session.at_revision(seen):
        session.accept()
    session.undo()
    assert desk.table()[edited]["label"] == "badger"


def test_a_spreadsheet_that_saves_an_earlier_copy_loses_no_label(desk):
    earlier = desk.table()
    desk.finish_grid()
    labels = desk.session.file.labels
    save(desk.path, earlier)
    desk.session.refresh()
    assert LabelFile(desk.path, desk.session.file.samples).labels.keys() == labels.keys()


def test_guesses_that_were_deleted_by_hand_are_made_again(desk):
    save(desk.path, [row for row in desk.table() if row["labelled_by"] == "person"])
    desk.learner.catch_up()
    assert desk.session.grid().guesses


def test_a_deleted_file_is_written_again_in_full(path):
    file = LabelFile(path, SAMPLES)
    path.unlink()
    assert not file.reload_if_edited()
    file.update({3: Label("owl")}, {})
    assert LabelFile(path, SAMPLES).labels == LABELS | {3: Label("owl")}


@pytest.mark.parametrize("content", [b"sample,label\nphotos/a.jpg,fox\n", b"site,count\nA,3\n", b"\xff\x00\x01"])
def test_a_file_that_is_not_ours_is_refused(tmp_path, content):
    (tmp_path / "mine.csv").write_bytes(content)
    with pytest.raises(RadplError, match=r"mine\.csv"):
        LabelFile(tmp_path / "mine.csv", SAMPLES)
    assert (tmp_path / "mine.csv").read_bytes() == content


def test_two_labels_for_one_image_are_refused(path):
    path.write_text(path.read_text() + "./photos/a.jpg,owl\n")
    with pytest.raises(RadplError, match=r"line 7 .* a second label"):
        LabelFile(path, SAMPLES)


def test_one_file_has_one_session_under_any_of_its_names(path):
    (link := path.with_name("link.csv")).symlink_to(path)
    with reserved(path), pytest.raises(RadplError, match="another `radpl label`"), reserved(link):
        pass
    with reserved(link):
        assert LabelFile(link, SAMPLES).labels == LABELS
