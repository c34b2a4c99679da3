"""Keeping the files of figures from one report to the next."""

from functools import partial

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from radpl.report.figure_store import FigureStore


def swatch(colour):
    return Figure(figsize=(0.1, 0.1), facecolor=tuple(colour))


def report(folder, colour):
    """Return the PNG and PDF files of a report that has one figure."""
    store = FigureStore(folder)
    picture = store.picture(partial(swatch, np.array(colour)), "swatch", "")
    files = picture.png, picture.pdf()
    store.drop_unused()
    return files


@pytest.fixture
def marked(tmp_path):
    """A store whose files of a red figure have been replaced by a mark."""
    report(tmp_path, [1, 0, 0])
    for path in tmp_path.iterdir():
        path.write_bytes(b"kept")
    return tmp_path


def test_an_unchanged_figure_is_not_drawn_again(marked):
    assert report(marked, [1, 0, 0]) == (b"kept", b"kept")


def test_a_changed_figure_is_drawn_again_and_replaces_the_old_one(marked):
    files = report(marked, [0, 0, 1])
    assert files == report(None, [0, 0, 1])
    assert {path.read_bytes() for path in marked.iterdir()} == set(files)


def test_a_figure_is_drawn_again_in_another_style(marked):
    with matplotlib.rc_context({"font.size": 20}):
        assert b"kept" not in report(marked, [1, 0, 0])


def test_a_deleted_file_is_drawn_again(marked):
    next(marked.glob("*.pdf")).unlink()
    assert report(marked, [1, 0, 0]) == (b"kept", report(None, [1, 0, 0])[1])
