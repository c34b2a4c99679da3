"""The stage that cuts a margin off every image."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from sklearn.pipeline import make_pipeline

from radpl import RADPL, RadplError
from radpl.features import Crop, Pixels
from radpl.features.chains import make_chain
from radpl.model import Model
from tests.samples import marked

IMAGES, LABELS = marked()


def test_fractions_follow_each_images_size_and_pixels_do_not():
    images = [IMAGES[0], IMAGES[1, :24, :32, 0]]
    large, small = Crop(top=0.25, right=5, bottom=1).fit_transform(images)
    np.testing.assert_array_equal(large, IMAGES[0, 12:-1, :-5])
    np.testing.assert_array_equal(small, IMAGES[1, 6:23, :27, 0])


def test_pixels_are_those_of_the_full_image_when_a_jpeg_is_read_reduced():
    photograph = np.full((800, 1200), 200, np.uint8)
    photograph[-96:] = 0
    Image.fromarray(photograph).save(stream := BytesIO(), "JPEG", quality=95)
    (cropped,) = Crop(bottom=99).fit_transform([stream.getvalue()]).reduced(100)
    assert cropped.shape == (175, 300)
    assert cropped.min() > 190


def test_nothing_in_the_margin_reaches_the_model_or_its_map():
    model = Model.of(make_pipeline(Crop(bottom=6), Pixels(8), RADPL()).fit(IMAGES, LABELS))
    changed = IMAGES[:2].copy()
    changed[:, -6:] = 255
    np.testing.assert_array_equal(model.decision_function(changed), model.decision_function(IMAGES[:2]))
    (heat,) = model.heat_maps(changed[:1])
    assert not heat[-6:].any()
    assert heat[:-6].all()


def test_flattening_after_a_crop_keeps_the_colour():
    _, flatten = make_chain([{"crop": {"top": 2}}], from_images=True, to_rows=True, colour=True)
    assert flatten.colour


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        ({"top": -1}, "top must be"),
        ({"left": 2.5}, "whole number of pixels"),
        ({"top": 0.5, "bottom": 0.5}, "leave nothing"),
        ({"left": 40, "right": 0.5}, "leaves nothing of an image of 48×64"),
    ],
)
def test_impossible_margins_are_refused(margins, message):
    with pytest.raises(RadplError, match=message):
        Crop(**margins).fit_transform(IMAGES)
