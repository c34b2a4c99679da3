"""Very large images are shrunk as they are read. Here the bound is lowered, so that small images count as large."""

import threading
from io import BytesIO

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageFile
from sklearn.datasets import load_sample_image

from radpl import RadplError, load_dataset
from radpl.features import Pixels
from radpl.images import large
from radpl.images.decoding import decode
from radpl.images.given import as_images
from tests.radpl.images.test_deep import tiff

PHOTO = load_sample_image("china.jpg")[:256, 100:260]
DEEP = PHOTO.astype(np.uint16) * 16
TURNED = [(274, "H", 1, 6)]


def saved(image, format="PNG", **options):
    image.save(stream := BytesIO(), format, **options)
    return stream.getvalue()


def turned_png():
    exif = Image.Exif()
    exif[274] = 8
    return saved(Image.fromarray(PHOTO), exif=exif)


FILES = {
    "colour": lambda: saved(Image.fromarray(PHOTO)),
    "turned": turned_png,
    "two levels": lambda: saved(Image.fromarray(PHOTO).convert("1")),
    "palette": lambda: saved(Image.fromarray(PHOTO).convert("P"), transparency=0),
    "white on nothing": lambda: saved(Image.fromarray(np.dstack([PHOTO | 255, PHOTO[..., 0]]))),
    "cmyk": lambda: saved(Image.fromarray(PHOTO).convert("CMYK"), "TIFF"),
    "16 bits, turned": lambda: tiff(DEEP[..., 0], byteorder=">", extratags=TURNED),
    "16 bits, inverted": lambda: tiff(DEEP[..., 0], photometric="miniswhite"),
    "floats": lambda: tiff(DEEP[..., 0].astype(np.float32)),
    "16-bit colour, turned": lambda: tiff(DEEP, extratags=TURNED),
    "16-bit colour png": lambda: imagecodecs.png_encode(DEEP),
    "16-bit colour ppm": lambda: b"P6 160 256 65535\n" + DEEP.astype(">u2").tobytes(),
}


@pytest.fixture
def low_bound(monkeypatch):
    monkeypatch.setattr(large, "LARGE_PIXELS", 10_000)


@pytest.mark.usefixtures("low_bound")
@pytest.mark.parametrize("name", FILES)
def test_a_large_image_is_averaged_and_keeps_its_size_and_type(name):
    content = FILES[name]()
    full, small = decode(name, lambda: content), decode(name, lambda: content, 16)
    height, width = full.pixels.shape[:2]
    means = full.pixels.reshape(height // 4, 4, width // 4, 4, -1).mean(axis=(1, 3)).squeeze()
    np.testing.assert_allclose(small.pixels, means, atol=2)
    assert small.pixels.dtype == full.pixels.dtype
    assert small.size == full.size == (height, width)


@pytest.mark.usefixtures("low_bound")
@pytest.mark.parametrize(("side", "shape"), [(50, (86, 54)), (80, (128, 80)), (200, (256, 160))])
def test_it_is_not_shrunk_below_the_side_that_is_needed(side, shape):
    assert decode("a", FILES["colour"], side).pixels.shape[:2] == shape


def test_an_ordinary_image_is_not_shrunk():
    np.testing.assert_array_equal(decode("a", FILES["colour"], 16).pixels, PHOTO)


@pytest.mark.usefixtures("low_bound")
def test_paths_are_surveyed_at_a_small_size_as_a_data_set_is(tmp_path):
    image = np.full((1024, 1024), 1000, np.uint16)
    image[0, 0] = 5000  # averaging brings this hot pixel within 12 bits
    paths = [tmp_path / name / "a.tif" for name in "ab"]
    for number, path in enumerate(paths):
        path.parent.mkdir()
        path.write_bytes(tiff(image // (1 + 3 * number)))
    intake = Pixels().fit(paths).intake_
    assert intake.scale.whites == load_dataset(tmp_path).images.scale.whites == {"integers": 4095}
    assert intake.shape == image.shape


@pytest.mark.usefixtures("low_bound")
def test_large_images_are_decoded_one_at_a_time():
    images, found = as_images([FILES["colour"]()]), []
    reader = threading.Thread(target=lambda: found.append(images[0]))

    def decode_another():
        reader.start()
        reader.join(0.05)
        return len(found)

    assert large.within_memory(PHOTO.shape[:2], decode_another) == 0
    reader.join()
    assert len(found) == 1


def test_an_image_that_does_not_fit_in_memory_is_named(monkeypatch):
    def allocate(image):
        raise MemoryError

    content = FILES["colour"]()
    monkeypatch.setattr(ImageFile.ImageFile, "load_prepare", allocate)
    with pytest.raises(RadplError, match=r"'map\.png': it does not fit in memory"):
        decode("map.png", lambda: content)
