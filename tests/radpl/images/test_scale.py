"""A model gives an image the same label whether it comes as bytes, as floats from 0 to 1, or as a file."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from radpl import KernelRADPL, load_model, save_model
from radpl.export.whole import exported
from radpl.features import Illumination, Pixels, RandomFaces
from radpl.model import Model
from radpl.storage.upgrades import upgrade
from tests.samples import stripes

IMAGES, _ = stripes(per_class=2)


def as_png(image):
    Image.fromarray(image).save(stream := BytesIO(), "PNG")
    return stream.getvalue()


FORMS = {
    "bytes": IMAGES,
    "integers": IMAGES.astype(int),
    "floats to 255": IMAGES.astype(float),
    "floats to 1": IMAGES / 255,
    "rows to 1": IMAGES.reshape(6, -1).astype(np.float32) / 255,
    "files": list(map(as_png, IMAGES)),
}
SHAPE = {"image_shape": IMAGES.shape[1:]}


def assert_close(found, expected):
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("training", FORMS)
@pytest.mark.parametrize("stage", [Pixels(12, **SHAPE), RandomFaces(20, **SHAPE)], ids=["pixels", "random_faces"])
def test_a_linear_stage_brings_every_form_to_the_scale_of_its_training_images(stage, training, tmp_path):
    expected = (stage := clone(stage)).fit_transform(FORMS[training])
    save_model(stage, tmp_path / "stage")
    for form in FORMS.values():
        assert_close(load_model(tmp_path / "stage").transform(form), expected)


@pytest.mark.parametrize("training", ["bytes", "floats to 1"])
def test_a_stage_of_version_4_does_so_too(training):
    stage = Pixels(12).fit(FORMS[training])
    stage.intake_ = replace(stage.intake_, scale=replace(stage.intake_.scale, training_white=None))
    expected = stage.transform(FORMS[training])
    upgrade(Pixels, vars(stage), 4)
    for name in ("bytes", "floats to 1"):
        assert_close(stage.transform(FORMS[name]), expected)


def test_a_model_of_floats_to_1_is_exported_for_bytes():
    model = make_pipeline(Pixels(12), KernelRADPL()).fit(IMAGES / 255, [0, 0, 1, 1, 2, 2])
    assert exported(Model.of(model))  # it checks the graph against the model


def test_sixteen_bit_arrays_and_the_other_forms_stand_for_each_other():
    deep = IMAGES.astype(np.uint16) * 257
    for name in ("bytes", "floats to 1", "files"):
        assert_close(Pixels(12).fit(deep).transform(FORMS[name]), Pixels(12).fit_transform(deep))
        assert_close(Pixels(12).fit(FORMS[name]).transform(deep), Pixels(12).fit_transform(FORMS[name]))


@pytest.mark.parametrize(
    ("training", "new"),
    [
        (IMAGES, IMAGES // 255 + 1),
        ((IMAGES > 128).astype(np.uint8), (IMAGES > 128).astype(float)),
        (IMAGES / 40, IMAGES / 200),
        (IMAGES - 128.0, IMAGES / 255),
        (IMAGES / 255, IMAGES / 100),
    ],
    ids=["dark bytes", "masks", "small numbers", "signed", "a little brighter"],
)
def test_values_that_are_not_plainly_of_another_scale_stay_as_they_are(training, new):
    assert_close(Pixels(None).fit(training).transform(new), new.reshape(6, -1))


def test_rows_of_no_known_shape_and_evened_images_stay_as_they_are():
    rows = IMAGES.reshape(6, -1)
    stage = RandomFaces(20).fit(rows)
    assert_close(stage.transform(rows / 255), stage.transform(rows) / 255)
    evened = Illumination().fit_transform(IMAGES)
    assert_close(Pixels(None).fit(evened).transform(np.abs(list(evened))), np.abs(list(evened)).reshape(6, -1))
