"""Images by their content, on one scale, and with every broken one named."""

import zipfile

import numpy as np
import pytest
from PIL import Image
from PIL.PngImagePlugin import PngInfo
from pillow_heif import register_heif_opener
from sklearn.pipeline import make_pipeline

from radpl import RADPL, RadplError, load_dataset
from radpl.datasets import load_unlabelled
from radpl.features import PCA, Illumination, Pixels, RandomFaces
from tests.samples import stripes, write_images

IMAGES, LABELS = stripes(per_class=4, shape=(24, 20))
register_heif_opener()


@pytest.fixture
def folder(tmp_path):
    return write_images(tmp_path / "set", IMAGES, LABELS)


@pytest.mark.parametrize(
    ("name", "format"),
    [("0.happy", "GIF"), ("0", "PNG"), ("0.jfif", "JPEG"), ("0.HEIC", "HEIF"), ("0.avif", "AVIF"), ("0.png", "BMP")],
)
def test_an_image_is_known_by_its_content(folder, name, format):
    (folder / "c0/0.png").rename(folder / "c0/0.png.bak")
    Image.fromarray(IMAGES[0]).save(folder / "c0" / name, format, quality=100)
    dataset = load_dataset(folder)
    np.testing.assert_allclose(dataset.data, IMAGES.reshape(12, -1), atol=3)
    assert dataset.skipped == {"backups and files marked bad": 1}


def test_bad_exif_and_a_large_text_leave_an_image_readable(folder):
    (text := PngInfo()).add_text("comment", "x" * 5_000_000, zip=True)
    Image.fromarray(IMAGES[0]).save(folder / "c0/0.png", pnginfo=text)
    Image.fromarray(IMAGES[1]).save(folder / "c0/1.png", exif=b"Exif\0\0" + bytes(30))
    np.testing.assert_array_equal(load_dataset(folder).images, IMAGES)


@pytest.mark.parametrize(("dtype", "top"), [(np.float32, 1), (np.uint16, 4095), (np.uint16, 65535), (np.int32, 255)])
@pytest.mark.parametrize("form", ["files", "array"])
def test_every_depth_comes_to_one_scale_and_a_dark_image_stays_dark(tmp_path, dtype, top, form):
    expected = IMAGES // np.where(np.arange(12) == 3, 20, 1)[:, None, None]
    stored = (expected * (top / 255)).astype(dtype)
    np.savez(tmp_path / "set.npz", X=stored, y=LABELS)
    files = write_images(tmp_path / "set", stored, LABELS, "c{label}/{index}.tif")
    np.testing.assert_allclose(
        load_dataset(files if form == "files" else tmp_path / "set.npz").images, expected, atol=0.1
    )


@pytest.mark.parametrize("scale", [1, 257])
def test_a_tiff_in_which_zero_is_white_is_turned_round(tmp_path, scale):
    Image.fromarray(((255 - IMAGES[0].astype(int)) * scale).astype(np.uint8 if scale == 1 else np.uint16)).save(
        path := tmp_path / "a.tif"
    )
    black_is_zero = b"\x06\x01\x03\0\x01\0\0\0\x01"
    path.write_bytes(path.read_bytes().replace(black_is_zero, black_is_zero[:-1] + b"\0"))
    np.testing.assert_allclose(load_unlabelled(path).images[0], IMAGES[0], atol=0.01)


def test_illumination_gives_the_same_on_any_scale():
    stage = Illumination().fit(IMAGES)
    np.testing.assert_allclose(stage.transform(IMAGES / 255), stage.transform(IMAGES), atol=1e-4)


def test_white_on_transparency_is_kept_and_blanks_are_noted(folder):
    Image.fromarray(np.dstack([np.full((24, 20, 3), 255, np.uint8), IMAGES[0]])).save(folder / "c0/0.png")
    Image.new("L", (20, 24), 9).save(folder / "c0/1.png")
    dataset = load_dataset(folder)
    np.testing.assert_array_equal(dataset.images[0], IMAGES[0])
    assert dataset.notes == ["1 images are blank: 'c0/1.png'"]


def test_all_broken_files_are_named_in_one_run_and_can_be_skipped(folder):
    (folder / "c0/1.png").write_bytes(b"")
    (folder / "c1/5.png").write_text("<html>")
    (folder / "c2/9.png").write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(RadplError, match=r"(?s)3 images.*--skip-bad.*c0/1.*empty.*c1/5.*web page.*c2/9.*git lfs pull"):
        load_dataset(folder)
    dataset = load_dataset(folder, skip_bad=True, groups=r"(\d+)\.png")
    kept = np.delete(np.arange(12), [1, 5, 9])
    np.testing.assert_array_equal(dataset.images, IMAGES[kept])
    assert dataset.groups.tolist() == list(map(str, kept))
    assert dataset.target.tolist() == [f"c{each}" for each in LABELS[kept]]
    assert dataset.skipped == {"damaged images": 3}


def test_a_folder_of_archives_is_named(folder, tmp_path):
    (tmp_path / "two").mkdir()
    for name in ("train.zip", "test.zip"):
        zipfile.ZipFile(tmp_path / "two" / name, "w").close()
    with pytest.raises(RadplError, match=r"the archives 'test\.zip' and 'train\.zip'"):
        load_dataset(tmp_path / "two")


@pytest.mark.parametrize("stages", [[Pixels(8)], [Illumination(), RandomFaces(20), PCA(6)]])
@pytest.mark.filterwarnings("ignore::radpl.SignWarning")
def test_stages_take_one_channel_and_set_output_and_refuse_a_bare_image(stages):
    model = make_pipeline(*stages, RADPL()).set_output(transform="pandas").fit(IMAGES[..., None], LABELS)
    assert model[:-1].transform(IMAGES).columns[1] in ("pixels1", "pca1")
    assert model.score(list(IMAGES), LABELS) == 1
    for image in (np.dstack([IMAGES[0]] * 3), IMAGES[0]):
        with pytest.raises(RadplError, match="one image; put it in a list"):
            model.predict(image)
