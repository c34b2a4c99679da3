"""Images of more than a byte for each colour, and arrays that other programs lay out in their own way."""

import pickle
import sys
from io import BytesIO

import h5py
import imagecodecs
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import tifffile
from PIL import Image
from sklearn.pipeline import make_pipeline

from radpl import RADPL, RadplError, load_dataset, load_model, save_model
from radpl.datasets import load_unlabelled
from radpl.datasets.arrays import matlab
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


def test_cifars_batches_are_one_set_in_colour_and_its_pickles_are_named(tmp_path):
    batch = {"data": np.moveaxis(COLOUR, 3, 1).reshape(30, -1), "labels": LABELS[:, None], "batch_label": "a batch"}
    for kind in ("mat", "py"):
        (tmp_path / kind).mkdir()
    for name in ("data_batch_1", "data_batch_2", "test_batch"):
        scipy.io.savemat(tmp_path / "mat" / f"{name}.mat", batch)
        (tmp_path / "py" / name).write_bytes(pickle.dumps(batch, 2))
    scipy.io.savemat(tmp_path / "mat" / "batches.meta.mat", {"label_names": ["a", "b", "c"]})
    dataset = load_dataset(tmp_path / "mat")
    np.testing.assert_array_equal(list(dataset.images), np.tile(COLOUR, (3, 1, 1, 1)))
    assert dataset.is_test.sum() == 30
    for path in (tmp_path / "py", tmp_path / "py" / "test_batch"):
        with pytest.raises(RadplError, match="pickle, which is never loaded"):
            load_dataset(path)


@pytest.mark.parametrize("rows", [COLOUR.reshape(30, -1), np.moveaxis(COLOUR, 3, 1).reshape(30, -1)])
def test_rows_of_a_given_colour_shape_may_be_interleaved_or_planes(tmp_path, rows):
    np.savez(tmp_path / "a.npz", X=rows, y=LABELS)
    np.testing.assert_array_equal(list(load_dataset(tmp_path / "a.npz", image_shape="32x32x3").images), COLOUR)


def test_shards_are_joined_and_two_sets_are_not(tmp_path):
    for name in ("shards/part-0000", "shards/part-0001", "sets/faces_32", "sets/faces_64"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.savez(tmp_path / name, X=GREY[:, 0], y=LABELS)
    assert len(load_dataset(tmp_path / "shards")) == len(load_unlabelled(tmp_path / "shards", 48)) == 60
    with pytest.raises(RadplError, match="several data files"):
        load_dataset(tmp_path / "sets")


def test_plain_hdf5_keeps_its_axes_and_its_text(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["images"], file["labels"] = GREY[:, :20], np.array(["é", "b", "c"] * 10, h5py.string_dtype())
    dataset = load_dataset(tmp_path / "a.h5")
    np.testing.assert_array_equal(list(dataset.images), GREY[:, :20])
    assert dataset.target[0] == "é"


def test_without_mat_io_an_object_is_named_and_blocks_nothing_else(tmp_path, monkeypatch):
    matio = pytest.importorskip("matio")
    names = np.array(["a", "b", "c"] * 10, np.dtypes.StringDType())[:, None]
    matio.save_to_mat(tmp_path / "a.mat", {"fea": GREY[:, 0] / 1, "gnd": LABELS[:, None], "names": names}, version="v7")
    monkeypatch.setattr(matlab, "HAS_MAT_IO", False)
    assert len(load_dataset(tmp_path / "a.mat")) == 30
    with pytest.raises(RadplError, match="needs the package mat-io"):
        load_dataset(tmp_path / "a.mat", data_key="fea", label_key="its objects")


def test_a_column_of_formulas_with_no_values_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [["a", "b", "label"], *([row, f"=A{row}*2", "xy"[row % 2]] for row in range(2, 8))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(RadplError, match=r"B2 .* formulas with no stored values"):
        load_dataset(tmp_path / "a.xlsx")


def test_an_index_that_is_a_column_too_is_read_once(tmp_path):
    pd.DataFrame({"a": GREY[:, 0, 0] / 7, "label": LABELS}).set_index("label", drop=False).to_parquet(tmp_path / "a.pq")
    assert load_dataset(tmp_path / "a.pq").columns == ["a"]


def test_a_file_past_the_limit_is_refused_before_it_is_read(tmp_path, monkeypatch):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float64, (2**15, 2**15 + 1))  # takes no room on disk
    monkeypatch.setattr("radpl.datasets.members.Member.read", None)
    with pytest.raises(RadplError, match="over the limit"):
        load_unlabelled(tmp_path / "a.npy")
