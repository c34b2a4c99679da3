"""A JPEG without its end mark is read if it has all its pixels, and refused if it lacks any."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image, ImageFile
from sklearn.datasets import load_sample_image

from radpl import RadplError
from radpl.images.decoding import decode

PHOTO = Image.fromarray(load_sample_image("china.jpg")[150:278, 200:360])
CODINGS = {
    "baseline": {},
    "optimised": {"optimize": True, "quality": 95},
    "progressive": {"progressive": True},
    "restarts": {"restart_marker_rows": 1},
    "with a thumbnail": {"exif": b"Exif\0\0II*\0\x08\0\0\0\0\0\0\0\0\0\xff\xd8\xff\xda\0\x02\xff\xd9"},
}
ENDINGS = {
    "nothing": b"",
    "half a mark": b"\xff",
    "zeros": bytes(50_000),
    "erased flash": b"\xff" * 500,
    "a phone's trailer": b"\0\0\x30\x0a\x10\0\0\0MotionPhoto_Data" + bytes(range(255)) * 40,
    "another trailer": b"preview\xff\xd8\xff\xc4\0\x01 and so on \xff\xd9",
}
each_coding = pytest.mark.parametrize("coding", CODINGS)
each_ending = pytest.mark.parametrize("ending", ENDINGS)


def jpeg(coding):
    PHOTO.save(stream := BytesIO(), "JPEG", **CODINGS[coding])
    return stream.getvalue()


def assert_refused(content):
    for side in (None, 16):
        with pytest.raises(RadplError, match=r"'a\.jpg': it is truncated or damaged"):
            decode("a.jpg", lambda: content, side)


@each_coding
@each_ending
def test_a_whole_image_is_read_whatever_replaces_its_end_mark(coding, ending):
    whole = jpeg(coding)
    for side in (None, 32):
        found = decode("a.jpg", lambda: whole[:-2] + ENDINGS[ending], side)
        np.testing.assert_array_equal(found.pixels, decode("a.jpg", lambda: whole, side).pixels)
    assert not ImageFile.LOAD_TRUNCATED_IMAGES


@each_coding
@each_ending
@pytest.mark.parametrize("n_lost", [100, 2000])
def test_an_image_that_lacks_pixels_is_refused(coding, ending, n_lost):
    assert_refused(jpeg(coding)[:-n_lost] + ENDINGS[ending])


@pytest.mark.parametrize(("coding", "marker"), [("progressive", b"\xff\xda"), ("restarts", b"\xff\xd5")])
def test_an_image_that_is_cut_exactly_between_two_parts_is_refused(coding, marker):
    assert_refused(jpeg(coding).rpartition(marker)[0])


def test_the_first_image_of_a_stereo_photograph_is_read():
    PHOTO.save(stream := BytesIO(), "MPO", save_all=True, append_images=[PHOTO.rotate(180)])
    np.testing.assert_array_equal(decode("a.jpg", stream.getvalue).pixels, Image.open(BytesIO(jpeg("baseline"))))
