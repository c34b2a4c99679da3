"""A TIFF of several images is refused, and one with smaller copies of its image is read."""

from io import BytesIO

import numpy as np
import pytest
import tifffile

from radpl import RadplError
from radpl.images.decoding import decode

PLANES = np.random.RandomState(0).randint(0, 256, (5, 32, 48))
each_depth = pytest.mark.parametrize("dtype", [np.uint8, np.uint16])


def tiff(*pages, **file_options):
    """Return a TIFF of these pairs of pixels and options."""
    with tifffile.TiffWriter(stream := BytesIO(), **file_options) as writer:
        for pixels, options in pages:
            writer.write(pixels, photometric="minisblack", **options)
    return stream.getvalue()


@each_depth
@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize(
    ("file_options", "options"),
    [
        ({}, {"metadata": None}),
        ({"imagej": True}, {"metadata": {"axes": "CYX"}}),
        ({"imagej": True}, {"metadata": {"axes": "TYX"}, "truncate": True}),
        ({"ome": True}, {"metadata": {"axes": "CYX"}}),
        ({"ome": True, "bigtiff": True}, {"metadata": {"axes": "ZYX"}}),
        ({}, {"volumetric": True, "tile": (16, 16)}),
    ],
    ids=["plain", "imagej", "imagej with one header", "ome", "ome slices", "volume"],
)
def test_a_stack_is_refused_with_its_number_of_pages(dtype, count, file_options, options):
    content = tiff((PLANES[:count].astype(dtype), options), **file_options)
    with pytest.raises(RadplError, match=rf"'a\.tif': it is a stack of {count} pages \(channels"):
        decode("a.tif", lambda: content)


@each_depth
@pytest.mark.parametrize(
    ("first", "later"),
    [({}, {}), ({}, {"subfiletype": 1}), ({"subifds": 2}, {"subfiletype": 1})],
    ids=["unmarked", "marked", "nested"],
)
def test_thumbnails_and_pyramids_are_passed_over(dtype, first, later):
    image = PLANES[0].astype(dtype)
    content = tiff((image, first), (image[::2, ::2], later), (image[::4, ::4], later))
    np.testing.assert_array_equal(decode("a.tif", lambda: content).pixels, image)


def test_a_page_that_still_has_the_description_of_its_stack_is_read():
    image = PLANES[0].astype(np.uint8)
    content = tiff((image, {"description": "ImageJ=1.53\nimages=9\nslices=9\n", "metadata": None}))
    np.testing.assert_array_equal(decode("a.tif", lambda: content).pixels, image)
