import pytest

from tests.radpl.labelling.support import Desk


@pytest.fixture
def desk(tmp_path):
    """The first grid has been labelled and accepted."""
    desk = Desk(tmp_path)
    desk.finish_grid()
    return desk
