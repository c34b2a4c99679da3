import pytest

from radpl._utils.values import VALUES, Value
from radpl.images.intake import Intake


def test_two_stored_classes_cannot_share_a_name():
    with pytest.raises(TypeError, match="already know"):
        type("Intake", (Value,), {})
    assert VALUES["Intake"] is Intake
