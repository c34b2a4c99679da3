import pytest

from radpl import RadplError
from radpl.labelling.class_names import class_name

CLASSES = ["fox", "roe deer", "A"]


@pytest.mark.parametrize(
    ("typed", "name"),
    [(" Fox ", "fox"), ("roe_deer", "roe deer"), ("red\tdeer", "red deer"), ("a", "a"), ("<b>鹿</b>", "<b>鹿</b>")],
)
def test_another_spelling_means_the_same_class_and_any_other_text_a_new_one(typed, name):
    assert class_name(typed, CLASSES) == name


@pytest.mark.parametrize(
    "typed", [" ", "unsure", "?", "Total", "fox and roe deer", "owl;bat", "x" * 81, "a\0", "\ud800"]
)
def test_a_name_that_would_not_be_read_back_is_refused(typed):
    with pytest.raises(RadplError):
        class_name(typed, CLASSES)
