"""Classes that are added by name, with a network that reads text."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest

from radpl import RadplError
from radpl.labelling.grids import SMALL, SOUGHT_PLACES, Aim
from radpl.labelling.name_search import SINGLE_NAME_GUESSES
from tests.made_up_reader import ANIMALS, MadeUpReader, animals
from tests.radpl.labelling.support import Desk


def zoo(folder, *names, **settings):
    blocks, indices = animals(20, 0, noise=0.06)
    desk = Desk(folder, (blocks, ANIMALS[indices]), **settings)
    add(desk, *names)
    return desk


def add(desk, *names):
    for name in names:
        desk.session.add_class(name)
    desk.learner.catch_up()


def label_two_of_each(desk, names):
    for name in names:
        desk.session.label([row for row, truth in enumerate(desk.truth) if truth == name][:2], name)
    desk.learner.catch_up()


def shown(desk, name):
    """Return the true class of each image that the grid guesses to be in this class, other than the random checks."""
    grid = desk.session.grid()
    return [desk.truth[row] for row, guess in grid.guesses.items() if guess == name and row not in grid.checks]


def test_names_alone_give_a_right_grid_of_every_class_and_only_guesses_in_the_file(tmp_path):
    desk = zoo(tmp_path, *ANIMALS.tolist())
    grid = desk.session.grid()
    assert grid.guesses == {row: desk.truth[row] for row in grid.rows}
    assert set(grid.guesses.values()) == set(ANIMALS)
    assert len(desk.table()) == len(desk.truth)
    assert all(row["labelled_by"] == "model" and row["label"] == row["guess"] for row in desk.table())


def test_images_of_a_class_without_a_name_get_low_probabilities(tmp_path):
    desk = zoo(tmp_path, "ant", "bee")
    guesses = desk.session.open_guesses()
    assert np.median([guesses[row].probability for row in guesses if desk.truth[row] in ("ant", "bee")]) > 0.9
    assert np.median([guesses[row].probability for row in guesses if desk.truth[row] not in ("ant", "bee")]) < 0.2


def test_a_single_name_guesses_only_its_likeliest_images_and_goes_on_after_its_first_labels(tmp_path):
    desk = zoo(tmp_path, "fox")
    assert shown(desk, "fox") == ["fox"] * SMALL
    assert len(desk.table()) == SINGLE_NAME_GUESSES
    desk.finish_grid()
    desk.learner.catch_up()
    assert shown(desk, "fox")[:5] == ["fox"] * 5
    assert not desk.session.grid().checks


def test_the_estimate_is_withheld_while_only_some_images_have_a_guess(tmp_path):
    desk = zoo(tmp_path, *ANIMALS.tolist())
    for _ in range(3):
        desk.finish_grid()
    assert desk.session.estimate()
    for name in ANIMALS[1:].tolist():
        desk.session.rename(name, "ant")
    desk.learner.catch_up()
    assert desk.session.open_guesses()
    assert desk.session.estimate() is None


@pytest.mark.parametrize("aim", Aim)
def test_a_name_finds_its_class_while_others_have_labels(tmp_path, aim):
    desk = zoo(tmp_path)
    desk.session.set_aim(aim)
    label_two_of_each(desk, ANIMALS[:5].tolist())
    add(desk, "fox")
    assert shown(desk, "fox") == ["fox"] * SOUGHT_PLACES
    guesses = desk.session.open_guesses()
    assert Counter(guesses[row].name for row in guesses if desk.truth[row] == "fox")["fox"] > 15


def test_a_meaningless_name_takes_a_few_places_of_one_grid_and_can_be_tried_again(tmp_path):
    desk = zoo(tmp_path)
    label_two_of_each(desk, ANIMALS[:5].tolist())
    add(desk, "n7")
    assert len(shown(desk, "n7")) == SOUGHT_PLACES
    desk.finish_grid()
    assert "n7" not in desk.session.grid().guesses.values()
    desk.learner.catch_up()
    assert "n7" not in {row["label"] for row in desk.table()}
    assert "n7" in desk.session.classes()
    add(desk, "n7")
    assert desk.session.class_status().sought == ["n7"]


def test_names_that_fail_together_are_refused_together_until_that_is_undone(tmp_path):
    names = [f"n{number}" for number in range(12)]
    desk = zoo(tmp_path, *names)
    desk.finish_grid()
    assert set(desk.session.grid().guesses.values()) <= set(ANIMALS)
    desk.session.undo()
    assert desk.session.class_status().sought == names


def test_wrong_guesses_count_even_for_classes_that_the_same_grid_gives_labels(tmp_path):
    texts = {name: f"a {other}" for name, other in zip(ANIMALS.tolist(), np.roll(ANIMALS, 1), strict=True)}
    desk = zoo(tmp_path, "n7", descriptions=texts)
    desk.finish_grid()
    assert desk.session.class_status().sought == []


def test_skipping_a_names_guesses_leads_back_to_a_grid_without_guesses(tmp_path):
    session = zoo(tmp_path, "n7").session
    session.skip(session.grid().rows)
    session.accept()
    assert len(session.grid().rows) == SMALL
    assert not session.grid().guesses


def test_corrections_do_not_refuse_a_name_that_the_same_grid_confirms(tmp_path):
    desk = zoo(tmp_path, "fox")
    desk.session.skip(desk.session.grid().rows[1:])
    desk.session.accept()
    assert desk.session.class_status().sought == ["fox"]


def test_a_new_name_replaces_an_untouched_grid_but_not_one_that_is_begun(tmp_path):
    desk = zoo(tmp_path)
    session = desk.session
    session.grid()
    session.add_class("fox")
    assert session.grid() is None
    desk.learner.catch_up()
    grid = session.grid()
    session.skip(grid.rows[:1])
    add(desk, "cat")
    assert session.grid() == grid


def test_the_page_never_encodes_a_text_and_goes_on_if_that_fails(tmp_path):
    desk = zoo(tmp_path)
    with mock.patch.object(MadeUpReader, "text_features", side_effect=RadplError("no tokenizer")):
        desk.session.add_class("fox")
        assert desk.session.grid() is None
        with pytest.raises(RadplError) as failure:
            desk.learner.step()
        desk.session.problems = {"learning": str(failure.value)}
        assert len(desk.session.grid().rows) == SMALL


def test_adding_renaming_and_removing_are_undone_in_turn(tmp_path):
    desk = zoo(tmp_path, "cat", "fxo")
    session = desk.session
    session.rename("fxo", "fox")
    desk.learner.catch_up()
    assert set(shown(desk, "fox")) == {"fox"}
    session.remove_class("fox")
    assert "fox" not in desk.path.read_text()
    assert "fox" not in session.grid().guesses.values()
    for classes in (["cat", "fox"], ["cat", "fxo"], ["cat"], []):
        session.undo()
        desk.learner.catch_up()
        assert session.classes() == classes
        assert {row["label"] for row in desk.table()} == set(classes)


def test_a_class_with_labels_is_neither_removed_nor_added_again(tmp_path):
    desk = zoo(tmp_path, "cat", "fox")
    label_two_of_each(desk, ["fox"])
    with pytest.raises(RadplError, match="no labels"):
        desk.session.remove_class("fox")
    with pytest.raises(RadplError, match="already"):
        desk.session.add_class("Fox")


def test_named_classes_come_back_from_the_files_guesses(tmp_path):
    label_two_of_each(zoo(tmp_path, "ant", "cat", "fox"), ["ant"])
    again = zoo(tmp_path)
    assert again.session.class_status().sought == ["cat", "fox"]
    assert set(shown(again, "fox")) == {"fox"}


def test_a_single_name_goes_on_after_a_restart_though_it_has_labels(tmp_path):
    label_two_of_each(zoo(tmp_path, "fox"), ["fox"])
    assert set(shown(zoo(tmp_path), "fox")) == {"fox"}


def test_without_a_text_network_no_class_is_added_and_none_comes_back(tmp_path):
    zoo(tmp_path, "cat", "fox")
    desk = Desk(tmp_path)
    assert desk.session.classes() == []
    assert desk.table() == []
    with pytest.raises(RadplError, match="reads text"):
        desk.session.add_class("fox")


def test_a_description_finds_its_class_and_follows_a_rename(tmp_path):
    desk = zoo(tmp_path, descriptions={"n7": "a fox"})
    assert set(shown(desk, "n7")) == {"fox"}
    desk.session.rename("n7", "n8")
    desk.learner.catch_up()
    assert set(shown(desk, "n8")) == {"fox"}


def test_a_description_of_another_spelling_goes_to_the_class_that_has_labels(tmp_path):
    label_two_of_each(zoo(tmp_path), ["fox"])
    session = zoo(tmp_path, descriptions={"Fox": "a vixen"}).session
    assert session.classes() == ["fox"]
    assert session.class_status().named.descriptions == {"fox": "a vixen"}


def test_the_live_model_trusts_names_for_the_persons_labels_but_not_for_its_stand_ins(tmp_path):
    desk = zoo(tmp_path)
    label_two_of_each(desk, ANIMALS.tolist())
    assert desk.learner.model.classifier.name_prior_.trust.min() > 0.5
    (tmp_path / "other").mkdir()
    desk = zoo(tmp_path / "other", *(f"n{number}" for number in range(6)))
    label_two_of_each(desk, ["fox"])
    assert desk.learner.model.classifier.name_prior_.trust[1:].max() < 0.5


def test_images_that_are_read_later_are_searched_too(tmp_path):
    desk = zoo(tmp_path, "cat", "fox", n_read=30)
    desk.read(range(30, 120))
    assert len(desk.session.open_guesses()) == 120
