"""A set reads back the same from every layout, and a damaged file gives a clear error within a memory cap."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import struct
import tracemalloc
import zipfile
from contextlib import contextmanager, suppress

import matio
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file
from sklearn.pipeline import make_pipeline

from radpl import RADPL, KernelRADPL, RadplError, load_dataset, load_model, save_model
from radpl.datasets import load_unlabelled
from radpl.features import Pixels, RandomFaces
from tests.radpl.datasets.arrays.test_layouts import save_v73
from tests.samples import stripes, write_images

QUICK = settings(max_examples=8, deadline=None, derandomize=True, database=None)
X, Y = np.random.RandomState(0).rand(24, 5).round(4), np.tile([0, 1, 2], 8)
WORDS = np.array(["oak", "élm", "ash"])[Y]


def frame(X=X, **columns):
    return pd.DataFrame(X).add_prefix("f").assign(**columns)


def cells(*values):
    return np.fromiter(values, object, len(values))


def idx(array):
    return struct.pack(f">2xBB{array.ndim}I", 8, array.ndim, *array.shape) + array.astype(np.uint8).tobytes()


def save_pair(path, X, y):
    np.save(path, X)
    np.save(path.with_name("y.npy"), y)


def save_arff(path, X, y):
    attributes = "".join(f"@attribute f{index} numeric\n" for index in range(X.shape[1]))
    body = frame(X, label=y).to_csv(index=False, header=False)
    path.write_text(
        f"% a set\n@relation r\n{attributes}@attribute class {{{','.join(map(str, set(y)))}}}\n@data\n{body}"
    )


def compressed(module):
    return lambda path, X, y: path.write_bytes(module.compress(frame(X, label=y).to_csv().encode()))


WRITERS = {
    "a.csv": lambda path, X, y: frame(X, label=y).to_csv(path),
    "a.trn": lambda path, X, y: frame(X, label=y).to_csv(path, sep=" ", index=False),
    "a.csv.gz": compressed(gzip),
    "a.bz2": compressed(bz2),
    "a.csv.xz": compressed(lzma),
    "a.csv.zip": lambda path, X, y: frame(X, label=y).to_csv(path),
    "a.parquet": lambda path, X, y: frame(X, label=y).to_parquet(path),
    "lists.parquet": lambda path, X, y: pd.DataFrame({"embedding": list(X), "label": y}).to_parquet(path),
    "lists.csv": lambda path, X, y: pd.DataFrame({"embedding": X.tolist(), "label": y}).to_csv(path, index=False),
    "a.jsonl": lambda path, X, y: frame(X, label=y).to_json(path, orient="records", lines=True),
    "a.xlsx": lambda path, X, y: frame(X, label=y).to_excel(path, startrow=2),
    "a.arff": save_arff,
    "libsvm.txt": lambda path, X, y: dump_svmlight_file(X, y, str(path), zero_based=False),
    "X.npy": save_pair,
    "a.npz": lambda path, X, y: np.savez_compressed(path, X=X[:, None], y=y, paths=cells("a", 1)),
    "a.mat": lambda path, X, y: scipy.io.savemat(path, {"s": {"fea": X, "gnd": y}, "c": cells(cells(1, X), 2)}),
    "packed.mat": lambda path, X, y: scipy.io.savemat(
        path, {"fea": scipy.sparse.csc_array(X), "gnd": y}, do_compression=True
    ),
    "v73.mat": lambda path, X, y: save_v73(path, {"fea": X, "gnd": y}),
}


@pytest.mark.parametrize("name", WRITERS)
@QUICK
@given(st.integers(2, 4), st.integers(2, 9), st.integers(2, 7), st.integers(0, 999))
def test_a_set_reads_back_the_same(tmp_path_factory, name, n_classes, per_class, n_features, seed):
    rng, path = np.random.RandomState(seed), tmp_path_factory.mktemp("set") / name
    y = rng.permutation(np.repeat(np.arange(n_classes), per_class))
    X = (rng.randn(len(y), n_features) * 10.0 ** rng.randint(3)).round(4) + 0.00005
    WRITERS[name](path, X, y)
    dataset = load_dataset(path)
    np.testing.assert_allclose(dataset.data, X, rtol=1e-9)
    assert dataset.target.tolist() == y.tolist()
    assert "labels from" in dataset.summary()
    np.testing.assert_allclose(load_unlabelled(path, n_features).data, X, rtol=1e-9)


@contextmanager
def within_memory(megabytes=64):
    tracemalloc.start()
    try:
        yield
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < megabytes * 2**20


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    for name, write in WRITERS.items():
        write(folder / name, X, Y)
        load_dataset(folder / name)  # so that no import counts against the cap
    images = write_images(tmp_path_factory.mktemp("images"), *stripes(2, 2, (6, 6)))
    for kind in ("zip", "tar", "gztar"):
        shutil.make_archive(folder / "images", kind, images)
    for name, classifier in (("linear", RADPL(2, probability=True)), ("kernel", KernelRADPL())):
        save_model(make_pipeline(Pixels(4), classifier).fit(*stripes()), folder / f"{name}.radpl")
    return folder


@pytest.mark.parametrize(
    "name", [*WRITERS, "images.zip", "images.tar", "images.tar.gz", "linear.radpl", "kernel.radpl"]
)
@QUICK
@given(st.integers(0, 2**31), st.booleans())
def test_a_cut_or_damaged_file_loads_or_gives_a_radpl_error(files, name, seed, is_cut):
    rng, content = np.random.RandomState(seed), np.frombuffer((files / name).read_bytes(), np.uint8).copy()
    if is_cut or name == "v73.mat":  # HDF5's own C library cannot be relied on to survive altered bytes
        content = content[: rng.randint(len(content))]
    else:
        content[rng.randint(min(len(content), rng.choice([300, 10**6])), size=3)] = rng.choice([0, 127, 255], 3)
    (path := files / f"damaged.{name}").write_bytes(content.tobytes())
    with within_memory(), suppress(RadplError):
        (load_model if name.endswith(".radpl") else load_dataset)(path)
        assert not (is_cut and name.endswith((".radpl", ".zip", ".npz", ".parquet", ".xlsx", ".xz")))


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    index = json.loads(members["model.json"])
    change(index["model"])
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"model.json": json.dumps(index)}).items():
            archive.writestr(name, content)
    return path


def test_a_small_model_file_cannot_ask_for_much_memory(tmp_path):
    save_model(RADPL().fit(X, Y), path := tmp_path / "m.radpl")
    with pytest.raises(RadplError, match="names an array twice"):
        load_model(rewritten(path, lambda model: model["state"]["dict"].update(a_={"list": [{"array": 1}] * 999})))
    save_model(RandomFaces(2).fit(np.ones((2, 100, 100))), path)
    with within_memory(4):
        load_model(rewritten(path, lambda model: model["settings"]["dict"].update(n_components=100_000)))
    with pytest.raises(RadplError, match=r"random matrix would take 37\.3 GiB"):
        load_model(rewritten(path, lambda model: model["settings"]["dict"].update(n_components=1_000_000)))


def test_a_small_data_file_cannot_ask_for_much_memory(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (40_000, 40_000)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    (tmp_path / "a.npy").write_bytes(stream.getvalue())
    vast = scipy.sparse.csc_array(([1.0], ([0], [0])), shape=(10_000_000, 24))
    scipy.io.savemat(tmp_path / "a.mat", {"set": {"fea": vast, "gnd": Y}})
    (tmp_path / "a.libsvm").write_text("1 1:1\n2 200000000:1\n")
    (tmp_path / "a-ubyte").write_bytes(struct.pack(">4I", 2051, 60000, 60000, 28))
    for name in ("a.npy", "a.mat", "a.libsvm", "a-ubyte"):
        with within_memory(8), pytest.raises(RadplError, match=r"over the limit|truncated"):
            load_dataset(tmp_path / name)


@pytest.mark.parametrize(
    ("columns", "left_out"),
    [
        ({"filename": [f"{index}.jpg" for index in range(24)], "y": Y}, 1),
        ({"image_id": range(24), "Unnamed: 0": range(24), "label": Y}, 2),
        ({"usage": ["Training", "PublicTest"] * 12, "emotion": Y}, 1),
        ({"subject": [1, 2] * 12, "class": Y, "fold": np.arange(24) % 5}, 2),
        ({"tree": WORDS, "code": Y + 7}, 1),
        ({"label": WORDS, "target": Y}, 1),
        ({f"is_{word}": (word == WORDS).astype(int) for word in WORDS[:3]}, 0),
    ],
)
def test_no_other_column_is_taken_for_the_labels_or_for_a_feature(tmp_path, columns, left_out):
    frame(**columns).to_csv(tmp_path / "a.csv", index=False)
    dataset = load_dataset(tmp_path / "a.csv")
    np.testing.assert_array_equal(dataset.data, X)
    assert dataset.target.tolist() in (Y.tolist(), WORDS.tolist())
    assert sum(note.startswith("left out") for note in dataset.notes) == left_out
    assert (dataset.is_test is not None) == ("usage" in columns)
    np.testing.assert_array_equal(load_unlabelled(tmp_path / "a.csv", 5).data, X)


@pytest.mark.parametrize("labels", [WORDS, Y])
def test_a_subject_beside_other_labels_is_refused_until_it_is_the_groups(tmp_path, labels):
    frame(subject=[1, 2] * 12, emotion=labels).to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(RadplError, match=r"'subject'.* or .*'emotion'.*--label-column"):
        load_dataset(path)
    dataset = load_dataset(path, groups="subject")
    assert dataset.groups.tolist() == [1, 2] * 12
    assert dataset.target.tolist() == labels.tolist()


def test_a_model_that_was_trained_on_an_id_column_still_gets_it(tmp_path):
    frame(image_id=range(24)).to_csv(tmp_path / "a.csv", index=False)
    assert load_unlabelled(tmp_path / "a.csv", 6).columns[-1] == "image_id"


def test_a_nul_in_a_table_is_named_with_its_line(tmp_path):
    (tmp_path / "a.csv").write_text(frame(label=WORDS).to_csv().replace("oak", "oak\0", 1))
    with pytest.raises(RadplError, match="line 2 holds a NUL"):
        load_dataset(tmp_path / "a.csv")


def test_images_in_idx_files_and_in_the_cells_of_tables(tmp_path):
    images, labels = stripes(shape=(12, 12))
    (tmp_path / "mnist").mkdir()
    for part, rows in (("train", slice(12)), ("t10k", slice(12, None))):
        (tmp_path / f"mnist/{part}-images-idx3-ubyte.gz").write_bytes(gzip.compress(idx(images[rows])))
        (tmp_path / f"mnist/{part}-labels-idx1-ubyte.gz").write_bytes(gzip.compress(idx(labels[rows])))
    usage, pixels = ["Training"] * 12 + ["PrivateTest"] * 6, [" ".join(map(str, image.ravel())) for image in images]
    pd.DataFrame({"emotion": labels, "pixels": pixels, "Usage": usage}).to_csv(tmp_path / "fer.csv", index=False)
    write_images(tmp_path, images, labels, "files/{index}.png")
    stored = [{"bytes": (tmp_path / f"files/{index}.png").read_bytes(), "path": None} for index in range(18)]
    pd.DataFrame({"image": stored, "label": labels, "split": usage}).to_parquet(tmp_path / "hub.parquet")
    for name in ("mnist", "fer.csv", "hub.parquet"):
        dataset = load_dataset(tmp_path / name)
        np.testing.assert_array_equal(dataset.images, images)
        assert dataset.target.tolist() == labels.tolist()
        assert dataset.is_test.sum() == 6
    assert len(load_dataset(tmp_path / "mnist/train-images-idx3-ubyte.gz")) == 12


def test_every_part_of_an_array_file_or_a_folder_of_tables_is_read(tmp_path):
    parts = {"train": slice(12), "val": slice(12, 18), "test": slice(18, None)}
    structs = {name: {"images": X[rows], "labels": Y[rows], "writers": Y[rows] + 1} for name, rows in parts.items()}
    scipy.io.savemat(tmp_path / "a.mat", {"dataset": structs})
    flat = {f"{key}_{name}": array[rows] for name, rows in parts.items() for key, array in (("x", X), ("y", Y))}
    np.savez(tmp_path / "a.npz", **flat)
    np.savez(tmp_path / "b.npz", **{name.replace("_train", ""): array for name, array in flat.items()})
    (tmp_path / "tables").mkdir()
    for name, rows in parts.items():
        frame(label=Y)[rows].to_csv(tmp_path / f"tables/{name}.csv", index=False)
    for name in ("a.mat", "a.npz", "b.npz", "tables"):
        dataset = load_dataset(tmp_path / name)
        np.testing.assert_array_equal(dataset.data, X)
        assert dataset.parts.tolist() == ["train"] * 12 + ["validation"] * 6 + ["test"] * 6
    frame()[18:].to_csv(tmp_path / "tables/test.csv", index=False)
    assert "Left out 'test.csv', which has no labels" in load_dataset(tmp_path / "tables").summary()


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_strings_are_labels_and_a_table_blocks_nothing(tmp_path, version):
    strings = WORDS.astype(np.dtypes.StringDType(na_object=np.nan))[:, None]
    variables = {"fea": X, "gnd": strings, "notes": frame(), "none": scipy.sparse.csc_array((2, 3))}
    matio.save_to_mat(str(tmp_path / "a.mat"), variables, version=version)
    assert load_dataset(tmp_path / "a.mat").target.tolist() == WORDS.tolist()
    with pytest.raises(RadplError, match="'notes' holds a MATLAB table"):
        load_dataset(tmp_path / "a.mat", data_key="notes", label_key="gnd")


def test_cells_of_views_and_of_stacks_and_a_last_column_of_labels(tmp_path):
    images, labels = stripes(shape=(9, 8))
    stacks = cells(*(np.moveaxis(images[labels == label], 0, 2) for label in range(3)))
    for variables, options, samples, target in [
        ({"X": cells(X[:, :2].T, X[:, 2:].T), "Y": Y}, {}, X, Y),
        ({"X": cells(X[:, :2], X), "Y": cells(Y, Y)}, {"data_key": "X{2}"}, X, Y),
        ({"faces": stacks}, {}, images, labels + 1),
        ({"faces": stacks, "who": labels}, {}, images, labels),
        ({"data": np.c_[X, Y]}, {}, X, Y),
        (
            {"data": np.c_[X, Y].T, "more": X},
            {"data_key": "data", "label_column": "last", "samples_in": "columns"},
            X,
            Y,
        ),
    ]:
        scipy.io.savemat(tmp_path / "a.mat", variables)
        dataset = load_dataset(tmp_path / "a.mat", **options)
        np.testing.assert_array_equal(dataset.samples, samples)
        np.testing.assert_array_equal(dataset.target, target)
