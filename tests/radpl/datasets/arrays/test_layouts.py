"""Finding the samples and the labels among the variables of a file."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.ndimage import gaussian_filter

from radpl import RadplError, load_dataset
from radpl.datasets import load_unlabelled

X = np.random.RandomState(0).randint(0, 256, (12, 7)).astype(float)
Y = np.repeat([1, 2, 3], 4)
HOT = np.eye(3)[Y - 1]
WORDS = np.array(["ant", "bée", "cattle"])[Y - 1]
PICTURES = np.rint(gaussian_filter(np.random.RandomState(0).rand(12, 20, 15) * 255, (0, 2, 2)))


def save_v73(path, variables):
    """As MATLAB lays it out: a text header, reversed axes, references for cells and groups for sparse matrices."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def write(name, value):
            if scipy.sparse.issparse(value):
                group, value = file.create_group(name), value.tocsc()
                group.attrs["MATLAB_sparse"] = value.shape[0]
                group["data"], group["ir"], group["jc"] = value.data, value.indices, value.indptr
            elif isinstance(value, dict):
                for field, item in value.items():
                    write(f"{name}/{field}", item)
            elif value.dtype == object:
                cells = [write(f"#refs#/{name}{index}", np.asarray(cell)).ref for index, cell in enumerate(value)]
                file.create_dataset(name, data=[cells], dtype=h5py.ref_dtype)
            elif value.dtype.kind == "U":
                texts = np.atleast_1d(value)
                codes = [[ord(letter) for letter in text.ljust(max(map(len, texts)))] for text in texts]
                file.create_dataset(name, data=np.uint16(codes).T).attrs["MATLAB_class"] = np.bytes_("char")
            else:
                file[name] = np.atleast_2d(value).T
            return file[name]

        for name, value in variables.items():
            write(name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=[scipy.io.savemat, save_v73], ids=["v5", "v7.3"])
def mat(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "set.mat", variables)
        return tmp_path / "set.mat"

    return save


@pytest.mark.parametrize(
    "variables",
    [
        {"fea": X.astype(np.uint8), "gnd": Y[:, None].astype(float)},
        {"X": X.T, "ZX": X.T + 1, "Y": scipy.sparse.csr_array(HOT)},
        {"featureMat": X.T.astype(np.float32), "labelMat": HOT.T.astype(np.uint8)},
        {"X": scipy.sparse.csr_array(X), "y": 2 * HOT - 1},
        {"tr_dat": X[:5].T, "trls": Y[:5], "tt_dat": X[5:].T, "ttls": Y[5:]},
        {"faces": X, "who": Y, "version": np.array(3.0)},
        {"set": {"fea": X, "gnd": Y}},
    ],
    ids=" ".join,
)
def test_layouts(mat, variables):
    dataset = load_dataset(mat(**variables))
    np.testing.assert_array_equal(dataset.data, X)
    np.testing.assert_array_equal(dataset.data @ dataset.data.T, X @ X.T)
    np.testing.assert_array_equal(dataset.target, Y)
    assert dataset.image_shape is None
    assert dataset.is_test is None if "trls" not in variables else dataset.is_test.sum() == 7


@pytest.mark.parametrize("labels", [WORDS, WORDS.astype(object)], ids=["characters", "cells"])
def test_text_labels(mat, labels):
    assert load_dataset(mat(fea=X, gnd=labels)).target.tolist() == WORDS.tolist()


@pytest.mark.parametrize("form", ["stack", "column-major", "cells"])
def test_images_come_out_upright(mat, form):
    stored = {
        "stack": np.moveaxis(PICTURES, 0, 2),
        "column-major": PICTURES.mT.reshape(12, -1),
        "cells": np.fromiter(PICTURES, object, 12),
    }
    dataset = load_dataset(mat(fea=stored[form], gnd=Y))
    assert dataset.image_shape == (20, 15)
    np.testing.assert_array_equal(dataset.images, PICTURES)
    np.testing.assert_array_equal(dataset.data, PICTURES.reshape(12, -1))


def test_noise_is_no_image_unless_its_shape_is_given(mat):
    noise = np.random.RandomState(0).rand(12, 256)
    path = mat(fea=noise, gnd=Y)
    assert load_dataset(path).image_shape is None
    np.testing.assert_array_equal(load_dataset(path, image_shape="32x8").images[0], noise[0].reshape(8, 32).T)
    with pytest.raises(RadplError, match="makes 100 values"):
        load_dataset(path, image_shape=(10, 10))


def test_ambiguity_names_the_option_that_settles_it(mat):
    path = mat(a=X, b=X + 1, who=Y)
    with pytest.raises(RadplError, match=r"several.*a \(12×7\).*--data-key"):
        load_dataset(path)
    np.testing.assert_array_equal(load_dataset(path, data_key="b").data, X + 1)
    path = mat(X=X @ X.T + np.arange(12), Y=Y)
    with pytest.raises(RadplError, match="--samples-in"):
        load_dataset(path)
    np.testing.assert_array_equal(load_dataset(path, samples_in="columns").data, (X @ X.T + np.arange(12)).T)


def test_faults_are_named(mat):
    with pytest.raises(RadplError, match=r"'gnd' .* does not give one label to each sample"):
        load_dataset(mat(fea=X, gnd=Y[:-1]))
    with pytest.raises(RadplError, match="sample 3 holds NaN"):
        load_dataset(mat(fea=np.where(np.arange(12)[:, None] == 2, np.nan, X), gnd=Y))
    path = mat(fea=X, gnd=Y)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(RadplError, match=r"set\.mat.*truncated"):
        load_dataset(path)


def test_unlabelled_samples_are_turned_to_fit_the_model(mat):
    np.testing.assert_array_equal(load_unlabelled(mat(queries=X.T), n_features=7).data, X)
    np.testing.assert_array_equal(load_unlabelled(mat(fea=X, gnd=Y), n_features=7).data, X)


def test_npz(tmp_path):
    np.savez(tmp_path / "rows.npz", X, WORDS)
    assert load_dataset(tmp_path / "rows.npz").target.tolist() == WORDS.tolist()
    np.savez_compressed(tmp_path / "split.npz", x_train=PICTURES[:8], y_train=Y[:8], x_test=PICTURES[8:], y_test=Y[8:])
    np.testing.assert_array_equal(load_dataset(tmp_path / "split.npz").images, PICTURES)
    np.savez(tmp_path / "objects.npz", X=X, y=WORDS.astype(object))
    with pytest.raises(RadplError, match="'y' holds pickled objects"):
        load_dataset(tmp_path / "objects.npz")
