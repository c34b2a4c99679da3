"""Images of more than 8 bits for each colour, and formats that need their own decoder."""

import sys
from io import BytesIO

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from sklearn.pipeline import make_pipeline

from radpl import RADPL, RadplError, load_dataset, load_model, save_model
from radpl.datasets import load_unlabelled
from radpl.features import Pixels
from radpl.images.decoding import decode
from tests.flows.support import run
from tests.samples import textures, write_images

GREY, LABELS = textures()
COLOUR = np.stack([GREY, GREY.mT, 255 - GREY], axis=3)[:, :32, :32]
DEEP = COLOUR[0].astype(np.uint16) * 16 + 5


def tiff(pixels, **options):
    tifffile.imwrite(stream := BytesIO(), pixels, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        (imagecodecs.png_encode(DEEP), DEEP),
        (imagecodecs.png_encode(np.dstack([DEEP, np.full((32, 32), 65535, np.uint16)])), DEEP),
        (tiff(DEEP, compression="lzw"), DEEP),
        (tiff(np.moveaxis(DEEP, 2, 0), photometric="rgb", planarconfig="separate"), DEEP),
        (tiff(DEEP, extratags=[(274, "H", 1, 6)]), np.rot90(DEEP, -1)),
        (tiff(DEEP / 4096, photometric="rgb"), DEEP / 4096),
        (tiff(DEEP[..., 0] / 4096), DEEP[..., 0] / 4096),
        (b"P6 32 32 65535\n" + DEEP.astype(">u2").tobytes(), DEEP),
    ],
    ids=["png", "png with alpha", "tiff", "planes", "turned", "float colour", "float64", "ppm"],
)
def test_every_bit_is_kept_and_a_cut_file_is_named(content, wanted):
    np.testing.assert_array_equal(decode("a", lambda: content).pixels, wanted)
    with pytest.raises(RadplError, match="cannot read the image 'a'"):
        decode("a", lambda: content[: len(content) // 2])


def test_many_bands_are_named():
    content = tiff(np.tile(DEEP, 4), photometric="minisblack", planarconfig="contig")
    with pytest.raises(RadplError, match="it has 12 bands"):
        decode("a", lambda: content)


@pytest.mark.parametrize(("low", "step", "dtype", "suffix"), [(51200, 4, np.uint16, "png"), (290, 0.05, "f4", "tif")])
def test_a_narrow_range_is_stretched_and_the_model_keeps_it(tmp_path, low, step, dtype, suffix):
    for part, (images, labels) in {"train": textures(), "new": textures(seed=1)}.items():
        write_images(
            tmp_path / part, (low + step * images.astype(float)).astype(dtype), labels, "{label}/{index}." + suffix
        )
    train = load_dataset(tmp_path / "train")
    assert "narrow range" in train.summary()
    save_model(make_pipeline(Pixels(8), RADPL()).fit(train.images, train.target), tmp_path / "m")
    model, files = load_model(tmp_path / "m"), sorted((tmp_path / "new").glob("*/*"))
    assert model.score(files, [path.parent.name for path in files]) > 0.9
    assert np.ptp(model[0].transform(files)) > 150


def test_a_heic_is_not_read_from_its_thumbnail_and_only_a_heic_loads_its_decoder(tmp_path):
    import pillow_heif

    photo = Image.fromarray(COLOUR[0]).resize((256, 256))
    pillow_heif.from_pillow(photo).save(stream := BytesIO(), thumbnails=[64], enc_params={"preset": "ultrafast"})
    assert decode("a", stream.getvalue, 32).pixels.shape == (256, 256, 3)
    photo.save(tmp_path / "a.avif")
    script = "import sys, radpl.datasets as d; d.load_unlabelled('a.avif'); print('pillow_heif' in sys.modules)"
    assert run(sys.executable, "-c", script, cwd=tmp_path).stdout == "False\n"


def test_a_file_past_the_limit_is_refused_before_it_is_read(tmp_path, monkeypatch):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float64, (2**15, 2**15 + 1))  # takes no room on disk
    monkeypatch.setattr("radpl.datasets.files.members.Member.read", None)
    with pytest.raises(RadplError, match="over the limit"):
        load_unlabelled(tmp_path / "a.npy")
