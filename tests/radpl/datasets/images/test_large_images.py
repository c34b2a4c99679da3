"""Large JPEGs are decoded at the size that a stage needs, and at full size for whoever asks for the image."""

import shutil

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_sample_image

from radpl import RadplError, load_dataset
from radpl.features import Candidates, Convolutional, Embedding, Pixels
from tests.radpl.estimators.test_estimator import peak_bytes

SIZE = (2200, 3000)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, exif = tmp_path_factory.mktemp("large"), Image.Exif()
    photograph = Image.fromarray(load_sample_image("china.jpg")).resize(SIZE[::-1])
    exif[0x0112] = 6
    for name in "ab":
        (folder / name).mkdir()
    photograph.save(folder / "a" / "upright.jpg")
    photograph.transpose(Image.Transpose.ROTATE_90).save(folder / "b" / "turned.jpg", exif=exif)
    return folder


def test_the_images_keep_their_full_upright_size(folder):
    dataset = load_dataset(folder)
    assert dataset.image_shape == Pixels().fit(dataset.images).image_shape_ == SIZE
    assert [image.shape for image in dataset.images] == [(*SIZE, 3)] * 2
    assert [image.shape for image in dataset.images.reduced(224)] == [(275, 375, 3)] * 2


@pytest.mark.parametrize(
    "stage", [Pixels(), Convolutional(), Embedding("efficientnet-lite0"), Candidates(["pixels"])], ids=repr
)
def test_a_stage_gets_the_same_features_without_a_full_size_array(folder, stage):
    found = []
    assert peak_bytes(lambda: load_dataset(folder)) < np.prod(SIZE) * 3
    images = load_dataset(folder).images
    stage.fit(images).transform(images[:1])
    assert peak_bytes(lambda: found.append(stage.transform(images))) < 2 * np.prod(SIZE) * 3
    assert np.corrcoef(found[0].ravel(), stage.transform(list(images)).ravel())[0, 1] > 0.98


def test_a_cut_file_is_still_found_when_the_set_is_read(folder, tmp_path):
    path = shutil.copytree(folder, tmp_path / "set") / "a" / "upright.jpg"
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(RadplError, match=r"upright\.jpg': it is truncated"):
        load_dataset(tmp_path / "set")
