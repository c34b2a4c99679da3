"""Reading folders and archives of images, from the listing to the pixels."""

import io
import shutil
import struct
import tarfile
import unicodedata
import zipfile
import zlib

import numpy as np
import pytest
from PIL import Image

from radpl import RadplError, load_dataset
from radpl._utils import limits
from radpl.datasets import load_unlabelled
from radpl.datasets.images import encoded
from tests.samples import stripes, write_images

IMAGES, LABELS = stripes(per_class=4, shape=(12, 10))
ROWS, NAMES = IMAGES.reshape(12, -1), [f"c{label}" for label in LABELS]


def assert_clean(dataset, labels=NAMES):
    np.testing.assert_array_equal(dataset.data, ROWS)
    assert dataset.target.tolist() == labels
    assert dataset.image_shape == (12, 10)


@pytest.fixture
def folder(tmp_path):
    return write_images(tmp_path / "set", IMAGES, LABELS)


@pytest.mark.parametrize("suffix", ["pgm", "PGM", "png", "Bmp", "tif", "TIFF", "gif"])
def test_formats_in_any_case_and_in_natural_order(tmp_path, suffix):
    assert_clean(load_dataset(write_images(tmp_path, IMAGES, LABELS, f"c{{label}}/{{index}}.{suffix}")))


def test_jpeg_is_turned_by_its_exif_tag(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(IMAGES[0])).save(tmp_path / "photo.JPG", quality=100, exif=exif)
    np.testing.assert_allclose(load_unlabelled(tmp_path / "photo.JPG").images[0], IMAGES[0], atol=2)


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA", "P", "16-bit PNG", "16-bit PGM", "16-bit TIF"])
def test_pixel_modes(folder, mode):
    path, image = folder / "c0" / "0.png", Image.fromarray(IMAGES[0])
    if mode.startswith("16"):
        path.unlink()
        Image.fromarray(IMAGES[0].astype(np.uint16) * 257).save(path.with_suffix(f".{mode[-3:]}"))
    else:
        image.convert(mode).save(path)
    assert_clean(load_dataset(folder))


def test_colour_becomes_luma_unless_asked_for_and_transparency_is_white(folder):
    pixels = np.full((12, 10, 4), (255, 0, 0, 255), np.uint8)
    pixels[0, 0, 3] = 0
    Image.fromarray(pixels).save(folder / "c0" / "0.png")
    assert load_dataset(folder).data[0, :2].tolist() == [255, 76]
    coloured = load_dataset(folder, colour=True)
    assert coloured.image_shape == (12, 10, 3)
    assert coloured.data[0, :6].tolist() == [255, 255, 255, 255, 0, 0]


def test_mixed_sizes_take_the_commonest_and_stream_past_the_memory_kept(folder, monkeypatch):
    monkeypatch.setattr(encoded, "KEPT_BYTES", 1000)
    Image.new("L", (30, 20), 99).save(folder / "c0" / "0.png")
    dataset = load_dataset(folder)
    assert dataset.images[0].shape == (20, 30)
    assert (dataset.data[0] == 99).all()
    np.testing.assert_array_equal(dataset.data[1:], ROWS[1:])


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_archives_and_a_folder_that_holds_one(folder, tmp_path, kind):
    archive = shutil.make_archive(tmp_path / "holder" / "set", kind, tmp_path, "set")
    assert_clean(load_dataset(archive))
    assert_clean(load_dataset(tmp_path / "holder"))


@pytest.mark.parametrize(
    "layout", ["a/b/c{label}/{index}.png", "group{label}/c{label}/{index}.png", "c{label}/face/{index}.png"]
)
def test_nested_folders(tmp_path, layout):
    assert_clean(load_dataset(write_images(tmp_path, IMAGES, LABELS, layout)))


def test_repeated_folder_names_need_a_level(tmp_path):
    write_images(tmp_path, IMAGES[::2], LABELS[::2], "c{label}/day/{index}.png")
    write_images(tmp_path, IMAGES[1::2], LABELS[1::2], "c{label}/night/{index}.png")
    with pytest.raises(RadplError, match="--label-level"):
        load_dataset(tmp_path)
    assert load_dataset(tmp_path, label_level=2).target[[0, 2]].tolist() == ["c0/day", "c0/night"]
    assert load_dataset(tmp_path, label_level=1).target.tolist() == NAMES


def test_train_and_test_folders_are_merged(tmp_path):
    write_images(tmp_path / "Train", IMAGES[::2], LABELS[::2])
    write_images(tmp_path / "test", IMAGES[1::2], LABELS[1::2])
    dataset = load_dataset(tmp_path)
    np.testing.assert_array_equal(dataset.data[dataset.is_test], ROWS[1::2])
    assert sorted(dataset.target) == NAMES


def test_a_flat_folder_needs_a_pattern(tmp_path):
    write_images(tmp_path, IMAGES, LABELS, "c{label}_{index}.png")
    with pytest.raises(RadplError, match="--label-pattern"):
        load_dataset(tmp_path)
    assert_clean(load_dataset(tmp_path, label_pattern="^([^_]+)_"))
    with pytest.raises(RadplError, match=r"no label in 'c1_4\.png'"):
        load_dataset(tmp_path, label_pattern="^(c0)")


def test_a_stray_image_is_named_and_can_be_excluded(folder):
    Image.fromarray(IMAGES[0]).save(folder / "cover.png")
    with pytest.raises(RadplError, match=r"cover\.png.*--exclude"):
        load_dataset(folder)
    assert_clean(load_dataset(folder, exclude=["cover.*"]))


def test_litter_and_companions_are_skipped_and_counted(folder):
    for name in (
        ".DS_Store",
        "__MACOSX/c0/._0.png",
        "c1/Thumbs.db",
        "c1/WS_FTP.LOG",
        "c2/yaleB01_P00_Ambient.pgm",
        "c2/maps/a-map.png",
    ):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"litter")
    (folder / "c0" / "loop").symlink_to(folder)
    dataset = load_dataset(folder)
    assert_clean(dataset)
    assert dataset.skipped == {"hidden files": 2, "non-images": 2, "ambient-light images": 1, "masks": 1}


def test_accents_and_backslashes_as_other_systems_store_them(folder, tmp_path):
    with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
        for path in sorted(folder.rglob("*.png"), reverse=True):
            archive.writestr(unicodedata.normalize("NFD", f"é{path.parent.name}\\{path.name}"), path.read_bytes())
    assert_clean(load_dataset(tmp_path / "set.zip"), [f"é{name}" for name in NAMES])


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        ("png", lambda content: content[:90], "truncated"),
        ("jpg", lambda content: content[:-30], "truncated"),
        ("pgm", lambda content: content[:-5], "truncated"),
        ("pgm", lambda content: content.replace(b"\n", b"\r\n"), "CRLF"),
        ("png", lambda content: b"", "not an image"),
    ],
)
def test_a_damaged_image_is_named(folder, suffix, damage, message):
    path = folder / "c1" / f"bad.{suffix}"
    Image.fromarray(IMAGES[0]).save(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(RadplError, match=rf"c1/bad\.{suffix}.*{message}"):
        load_dataset(folder)


@pytest.mark.parametrize(("kind", "kept"), [("zip", 0.5), ("gztar", 0.5), ("tar", 0.3), ("tar", 0.25)])
def test_a_truncated_archive_is_refused(folder, tmp_path, kind, kept):
    path = tmp_path / shutil.make_archive(tmp_path / "cut", kind, folder)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(RadplError, match="damaged or incomplete"):
        load_dataset(path)


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
@pytest.mark.parametrize("side", [10_000, 60_000])
def test_too_many_pixels_are_refused_from_the_header(folder, side):
    content = (folder / "c0" / "0.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + content[24:29]
    (folder / "c0" / "0.png").write_bytes(content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:])
    with pytest.raises(RadplError, match="limit of 80,000,000 pixels"):
        load_dataset(folder)


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_archive_limits(folder, tmp_path, monkeypatch, kind):
    (folder / "zeros.bin").write_bytes(bytes(5_000_000))
    archive = shutil.make_archive(tmp_path / "big", kind, folder)
    monkeypatch.setattr(limits, "FREE_BYTES", 1_000_000)
    with pytest.raises(RadplError, match="expands to"):
        load_dataset(archive)
    monkeypatch.setattr(limits, "MAX_MEMBERS", 1)
    with pytest.raises(RadplError, match="limit of 1 files"):
        load_dataset(archive)


def test_a_member_that_points_outside_is_refused(tmp_path):
    with tarfile.open(tmp_path / "set.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo("../escaped.png"), io.BytesIO())
    with pytest.raises(RadplError, match="points outside"):
        load_dataset(tmp_path / "set.tar")


def test_a_wrong_path_or_option_is_named(folder, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "film.mov").write_bytes(bytes(range(256)))
    for path, options, message in [
        (tmp_path / "absent", {}, "absent: no such file"),
        (tmp_path / "empty", {}, "no images"),
        (tmp_path / "film.mov", {}, "cannot read this kind of file"),
        (folder, {"label_patern": "x"}, "did you mean 'label_pattern'"),
        (folder, {"label_pattern": "("}, "not a regular expression"),
    ]:
        with pytest.raises(RadplError, match=message):
            load_dataset(path, **options)
