import errno
from unittest import mock

import pytest

from radpl import RadplError
from radpl.labelling.grids import SMALL, Aim
from radpl.labelling.review import review_order
from radpl.labelling.session import StaleActionError
from tests.radpl.labelling.support import NAMES, Desk


def test_a_set_is_sorted_from_nothing_with_few_corrections(tmp_path):
    desk = Desk(tmp_path)
    first = desk.session.grid()
    assert first.guesses == {}
    assert {desk.truth[row] for row in first.rows[:3]} == set(NAMES)
    n_corrected = 0
    while desk.session.grid():
        n_corrected += desk.finish_grid()
    assert n_corrected < SMALL + 5
    assert [(row["label"], row["labelled_by"]) for row in desk.table()] == [(name, "person") for name in desk.truth]


def test_the_next_grid_does_not_wait_for_the_learner(desk):
    before = desk.session.grid()
    desk.session.accept()
    after = desk.session.grid()
    assert len(after.guesses) == SMALL
    assert set(after.rows).isdisjoint(before.rows)


def test_sorting_shows_the_surest_guesses_and_training_the_informative_picks(desk):
    session = desk.session
    grid, guesses = session.grid(), session.open_guesses()
    least_shown = min(guesses[row].probability for row in grid.rows if row not in grid.checks)
    assert least_shown >= max(guess.probability for row, guess in guesses.items() if row not in grid.rows)
    session.set_aim(Aim.TRAIN)
    desk.learner.catch_up()
    grid = session.grid()
    assert set(grid.rows) - set(grid.checks) <= set(session.picks[:SMALL])


def test_one_class_gives_more_images_to_name_and_one_image_of_another_starts_the_guesses(tmp_path):
    desk = Desk(tmp_path)
    desk.session.label(desk.session.grid().rows, "fox")
    desk.session.accept()
    desk.learner.catch_up()
    grid = desk.session.grid()
    assert len(grid.rows) == SMALL
    assert not grid.guesses
    desk.session.label(grid.rows[:1], "badger")
    desk.learner.catch_up()
    desk.session.accept()
    assert len(desk.session.grid().guesses) == SMALL
    assert sum(row["labelled_by"] == "skipped" for row in desk.table()) == SMALL - 1


def test_only_images_that_have_been_read_are_shown_and_later_ones_get_guesses(tmp_path):
    desk = Desk(tmp_path, n_read=40)
    desk.finish_grid()
    assert max(desk.session.grid().rows) < 40
    desk.read(range(40, 120))
    assert len(desk.session.open_guesses()) == 120 - SMALL


def test_a_large_set_gets_its_new_guesses_in_steps(desk):
    assert desk.session.grid()
    desk.session.accept()
    with mock.patch("radpl.labelling.learner.STEP_IMAGES", 20):
        before = desk.session.open_guesses()
        desk.learner.step()
        assert sum(guess != before[row] for row, guess in desk.session.open_guesses().items()) == 20
        desk.learner.catch_up()
    assert all(guess != before[row] for row, guess in desk.session.open_guesses().items())


def test_undo_brings_back_the_grid_with_the_guesses_from_before_its_labels_were_learned(desk):
    session = desk.session
    grid = session.grid()
    session.label(grid.rows[:1], "badger")
    labels = session.file.labels
    session.accept()
    desk.learner.catch_up()
    session.undo()
    assert session.grid() == grid
    assert session.file.labels == labels
    session.undo()
    assert "badger" not in session.classes()
    assert "badger" not in {guess.name for guess in session.open_guesses().values()}


def test_checks_count_only_once_their_grid_is_accepted(desk):
    session = desk.session
    grid = session.grid()
    wrong, skipped, *right = grid.checks
    session.label([wrong], "badger")
    session.skip([skipped])
    assert not any(label.check for label in session.file.labels.values())
    desk.learner.catch_up()
    session.accept()
    recorded = {row: label.check for row, label in session.file.labels.items() if label.check}
    assert recorded == {row: grid.checks[row] for row in [wrong, *right]}


def test_renaming_keeps_the_key_and_merging_can_be_undone(desk):
    session = desk.session
    desk.finish_grid()
    session.grid()
    place, before = session.classes().index("fox"), desk.table()
    session.rename("fox", "Fox")
    assert session.classes().index("Fox") == place
    assert "fox" not in desk.path.read_text()
    assert "fox" not in session.grid().guesses.values()
    session.rename("Fox", "DEER")
    assert sorted(session.classes()) == ["deer", "empty"]
    assert all(label.check.name == label.name for label in session.file.labels.values() if label.check)
    session.undo()
    session.undo()
    assert desk.table() == before


def test_an_action_from_a_page_that_is_out_of_date_is_refused(desk):
    session = desk.session
    row, seen = session.grid().rows[0], session.revision
    with session.at_revision(seen):
        session.label([row], "deer")
    with pytest.raises(StaleActionError), session.at_revision(seen):
        session.label([row], "fox")
    assert session.labelled()[row] == "deer"


def test_a_new_session_goes_on_from_the_file(desk, tmp_path):
    for _ in range(3):
        desk.finish_grid()
    again = Desk(tmp_path).session
    assert again.labelled() == desk.session.labelled()
    assert again.estimate().n_checks == desk.session.estimate().n_checks == 12
    assert set(again.grid().rows).isdisjoint(again.labelled())


def test_an_action_that_cannot_be_saved_changes_nothing(desk):
    session = desk.session
    grid, labels = session.grid(), session.labelled()
    with mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, "full")), pytest.raises(OSError, match="full"):
        session.accept()
    assert session.grid() == grid
    assert session.labelled() == labels


@pytest.mark.parametrize("row", [-1, 120])
def test_only_the_images_of_the_set_can_be_labelled(desk, row):
    with pytest.raises(RadplError, match="no such image"):
        desk.session.label([row], "fox")


def test_a_wrong_label_comes_first_in_the_review_until_it_is_corrected(desk):
    for _ in range(3):
        desk.finish_grid()
    row = next(row for row, name in desk.session.labelled().items() if name == "fox")
    desk.session.label([row], "deer")
    desk.finish_grid()
    assert review_order(desk.session.file.labels, desk.learner.model)[0] == (row, "deer", "looks like fox")
    desk.session.label([row], "fox")
    assert not any(each.doubt for each in review_order(desk.session.file.labels, desk.learner.model))
