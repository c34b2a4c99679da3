"""Drawing a heat map over its image."""

import numpy as np

from radpl.report.heat import overlay

GREY = np.full((4, 10), 100, np.uint8)
RAMP = np.tile(np.linspace(-1, 1, 10, dtype=np.float32), (4, 1))


def coloured_columns(picture):
    return np.flatnonzero(np.ptp(picture[0], axis=1)).tolist()


def test_only_regions_that_speak_for_the_label_are_coloured():
    assert coloured_columns(overlay(GREY, RAMP - 0.5)) == [7, 8, 9]
    assert coloured_columns(overlay(GREY, RAMP - 2)) == []
    assert coloured_columns(overlay(GREY, 0 * RAMP)) == []


def test_a_map_that_is_positive_everywhere_still_shows_its_hotter_half():
    assert coloured_columns(overlay(GREY, RAMP + 5)) == [5, 6, 7, 8, 9]


def test_on_a_shared_range_a_faint_map_stays_faint():
    assert coloured_columns(overlay(GREY, RAMP, (0.5, 1))) == [7, 8, 9]
    assert coloured_columns(overlay(GREY, RAMP / 4, (0.5, 1))) == []
