from io import BytesIO

import pytest
from PIL import Image
from sklearn.pipeline import make_pipeline

from radpl import KernelRADPL, save_model
from radpl.features import Pixels
from tests.samples import textures


@pytest.fixture(scope="session")
def write_model():
    """Writes a model of the textures, whose classes are a prefix and a number."""
    images, labels = textures(per_class=12)

    def write_model(path, prefix="c"):
        model = make_pipeline(Pixels(6), KernelRADPL())
        save_model(model.fit(images, [f"{prefix}{label}" for label in labels]), path)
        return path

    return write_model


@pytest.fixture
def model_file(write_model, tmp_path):
    return write_model(tmp_path / "m.radpl")


@pytest.fixture(scope="session")
def photos():
    """A new JPEG of each of the classes, in order."""
    files = []
    for image in textures(per_class=1, seed=4)[0]:
        Image.fromarray(image).save(stream := BytesIO(), "JPEG", quality=95)
        files.append(stream.getvalue())
    return files
