"""Shards, and files of arrays or tables that other programs lay out in their own way."""

import pickle

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from radpl import RadplError, load_dataset
from radpl.datasets import load_unlabelled
from radpl.datasets.arrays import matlab
from tests.samples import textures

GREY, LABELS = textures()
COLOUR = np.stack([GREY, GREY.mT, 255 - GREY], axis=3)[:, :32, :32]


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
        with pytest.raises(RadplError, match="pickle, which radpl never loads"):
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
