"""Where the labels of images are: in folders, among the parts of a split, or in a table."""

import json
import pickle
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from radpl import RADPL, RadplError, load_dataset
from radpl.features import Pixels
from tests.samples import stripes, write_images

IMAGES, LABELS = stripes(per_class=4, shape=(12, 10))


def tree(root, folders):
    """Write two images into each folder. A plus in a folder's name stands for a space."""
    for number, folder in enumerate(folders.split()):
        write_images(root, IMAGES[:2] + number, [0, 0], f"{folder.replace('+', ' ')}/{{index}}.png")
    return root


def classes(dataset):
    return " ".join(sorted(set(dataset.target)))


@pytest.mark.parametrize(
    ("folders", "names", "n_test", "n_unlabelled"),
    [
        ("training_set/a training_set/b test_set/a test_set/b", "a b", 4, 0),
        ("seg_train/seg_train/a seg_train/seg_train/b seg_test/seg_test/a seg_pred/seg_pred", "a b", 2, 2),
        ("set/Train/a set/Train/b set/dev/a set/eval/b", "a b", 4, 0),
        ("train/a train/b final/a final/b", "a b", 4, 0),
        ("a/train a/test b/train b/test", "a b", 4, 0),
        ("train/a train/b test1", "a b", 0, 2),
        ("train/a train/b test/unknown", "a b", 0, 2),
        ("train/a/images train/b/images val/images", "a b", 0, 2),
        ("train/a train/b test/c test/d", "a b c d", 4, 0),
        ("train/bus train/train test/bus test/train", "bus train", 4, 0),
        ("test_data/train/a test_data/train/b test_data/val/a", "a b", 2, 0),
        ("bus car train", "bus car train", None, 0),
        ("valid invalid", "invalid valid", None, 0),
        ("steam_train toy_train test_tube", "steam_train test_tube toy_train", None, 0),
    ],
)
def test_parts_are_told_from_classes(tmp_path, folders, names, n_test, n_unlabelled):
    dataset = load_dataset(tree(tmp_path, folders))
    assert classes(dataset) == names
    assert (None if dataset.is_test is None else dataset.is_test.sum()) == n_test
    assert dataset.skipped.get("unlabelled images", 0) == n_unlabelled
    assert ("its own split" in dataset.summary()) == bool(n_test)
    assert "labelled by folder" in dataset.summary()


@pytest.mark.parametrize(
    ("folders", "options", "names"),
    [
        ("train test", {"label_level": 1}, "test train"),
        ("train/a train/b test/a misc", {"exclude": "misc"}, "a b"),
        ("lernen/a lernen/b pruefen/a pruefen/b", {"label_pattern": "([^/]+)/[^/]+$"}, "a b"),
        ("north/deer north/fox south/deer east/owl west/fox", {"label_level": -1}, "deer fox owl"),
        ("May/north/deer May/north/fox June/north/deer June/south/unlabeled", {"label_level": -1}, "deer fox"),
        ("photos-001/oak photos-001/elm photos-002/oak", {"label_level": -1}, "elm oak"),
        ("Takeout/Photos/oak Takeout+2/Photos/oak Takeout+2/Photos/elm", {"label_level": -1}, "elm oak"),
        ("oak elm more/oak", {"label_level": -1}, "elm oak"),
        ("ann/0 ann/1 bob/0 bob/1", {"label_level": -1}, "0 1"),
        ("one/train/a one/train/b two/train/a two/test/b", {"label_level": -1}, "a b"),
        ("2023/pear/ripe 2023/fig/ripe 2024/pear/ripe 2024/fig/raw", {"label_level": -2}, "fig/raw fig/ripe pear/ripe"),
        ("bus/red bus/blue car/red train/red", {"label_level": 1}, "bus car train"),
    ],
)
def test_two_readings_are_refused_until_an_option_settles_them(tmp_path, folders, options, names):
    with pytest.raises(RadplError, match="--label-"):
        load_dataset(tree(tmp_path, folders))
    assert classes(load_dataset(tmp_path, **options)) == names


@pytest.mark.parametrize(
    ("folders", "note"), [("Cat cat dog", "'Cat' and 'cat' differ only"), ("ann/1 ann/2 bob/3", "--label-level")]
)
def test_doubtful_classes_get_a_note(tmp_path, folders, note):
    assert note in load_dataset(tree(tmp_path, folders)).summary()


def test_numbers_within_numbers_are_classes_of_their_own(tmp_path):
    assert classes(load_dataset(tree(tmp_path, "1/1 1/2 2/1 2/2"))) == "1/1 1/2 2/1 2/2"


def test_the_years_of_google_takeout_are_no_classes(tmp_path):
    tree(tmp_path, "oak elm Photos+from+2022 Photos+from+2023")
    shutil.copy(tmp_path / "oak/0.png", tmp_path / "Photos from 2023/again.png")
    dataset = load_dataset(tmp_path)
    assert dataset.target.tolist() == ["elm", "elm", "oak", "oak"]
    assert "no label, in 'Photos from 2022' and 'Photos from 2023'" in dataset.summary()


@pytest.mark.parametrize(
    "folder",
    ["#recycle/a", "$RECYCLE.BIN/S-1-5", "a/@Recycle", "#snapshot/1/a", "System+Volume+Information", "FOUND.000"],
)
def test_the_folders_of_a_system_are_no_classes(tmp_path, folder):
    dataset = load_dataset(tree(tmp_path, f"a recycle trash #1 {folder}"))
    assert classes(dataset) == "#1 a recycle trash"
    assert dataset.skipped == {"hidden files": 2}


@pytest.mark.parametrize("kind", [None, "zip", "gztar"])
def test_empty_classes_are_named(tmp_path, kind):
    root = tree(tmp_path / "set", "a b left")
    for folder in ("empty", "hollow/inner", "finder", ".hidden", "a/inner"):
        (root / folder).mkdir(parents=True)
    (root / "finder/.DS_Store").write_bytes(b"litter")
    dataset = load_dataset(shutil.make_archive(root, kind, root) if kind else root, exclude="left")
    assert dataset.notes == ["found no image that can be read in 'empty', 'finder' and 'hollow'"]


def test_a_project_of_teachable_machine_has_its_labels_in_the_names(tmp_path):
    names = ["Class 1", "Class 1", "on/off", "on/off"]
    path = write_images(tmp_path / "project", IMAGES[:4], names, "{label}-!-{index}.png")
    (path / "manifest.json").write_text('{"type": "image"}')
    path = shutil.move(shutil.make_archive(path, "zip", path), tmp_path / "project.tm")
    assert load_dataset(path).target.tolist() == names


@pytest.mark.parametrize("layout", ["unpacked/{label}-!-{index}.png", "{label}/Class 1-!-{index}.png"])
def test_an_unpacked_project_is_labelled_by_its_names_until_it_is_sorted(tmp_path, layout):
    assert classes(load_dataset(write_images(tmp_path, IMAGES[:4], "aabb", layout))) == "a b"


def test_the_level_that_is_advised_allows_for_a_folder_that_every_class_has(tmp_path):
    with pytest.raises(RadplError, match="as -2 if they are the innermost, like 'deer'"):
        load_dataset(tree(tmp_path, "north/deer/DCIM north/fox/DCIM south/deer/DCIM"))
    assert classes(load_dataset(tmp_path, label_level=-2)) == "deer fox"


def test_a_class_in_a_format_that_is_not_read_is_named(tmp_path):
    (tree(tmp_path, "a b") / "c").mkdir()
    (tmp_path / "c" / "1.NEF").write_bytes(b"MM\0*")
    assert re.search("no image that can be read in 'c'.*1 NEF images", load_dataset(tmp_path).summary())


@pytest.mark.parametrize("name", ["{}.{}.png", "{}_{}.png", "{} ({}).png", "{}{}.png", "big_{}_{}.png", "{1}-{0}.png"])
def test_the_suggested_pattern_fits_the_names(tmp_path, name):
    (tmp_path / "train").mkdir()
    for index in range(8):
        Image.fromarray(IMAGES[index]).save(tmp_path / "train" / name.format(("cat", "dog")[index // 4], index % 4))
    with pytest.raises(RadplError) as refusal:
        load_dataset(tree(tmp_path, "test1"))
    dataset = load_dataset(tmp_path, label_pattern=re.search("for example '(.*)'", str(refusal.value))[1])
    assert classes(dataset).replace("big_", "") == "cat dog"
    assert len(dataset) == 8


TABLES = {
    "train.csv": "image_id,label\n0.png,oak\n1.png,élm\n",
    "labels.csv": "Batch 7\n\nid;breed\n1;élm\n0;oak\n",
    "list.tsv": "C:\\mine\\train_images\\0.PNG\toak\n./train_images/1.png\télm\n",
    "both.csv": ",file,width,class_id,class\n0,train_images/0.png,10,0,oak\n1,train_images/1.png,10,1,élm\n",
    "train_images/_classes.csv": "filename, oak, élm\n0.png, 1, 0\n1.png, 0, 1\n",
    "train_images/metadata.jsonl": "\n".join(
        json.dumps({"file_name": f"{index}.png", "label": label}) for index, label in enumerate(["oak", "élm"])
    ),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_labels_come_from_a_table_beside_the_images(tmp_path, name, encoding):
    (tree(tmp_path, "train_images test_images") / name).write_text(TABLES[name], encoding)
    (tmp_path / "sample_submission.csv").write_text("image_id,label\n0.png,oak\n1.png,oak\n")
    (tmp_path / "test.csv").write_text("image_id\n0.png\n1.png\n")
    dataset = load_dataset(tmp_path)
    assert dataset.names == ["train_images/0.png", "train_images/1.png"]
    assert dataset.target.tolist() == ["oak", "élm"]
    assert name in dataset.label_source
    assert dataset.skipped["unlabelled images"] == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,label\n7.png,a\n0.png,a\n1.png,b\n", r"1 images that are not there: '7\.png'.*--skip-bad"),
        ("file,label\n0.png,a\n1.png,b\n0.png,b\n", "line 4 gives '0.png' a second label"),
        ("file,a,b\n0.png,1,1\n1.png,0,1\n", "line 2 marks 2 classes"),
        ("file,kind,place\n0.png,a,x\n1.png,b,y\n", "--label-column"),
        ("file,label,day\n0.png,,1\n1.png,,2\n", "No labels for these images"),
        ("file,label\nx.png,a\ny.png,b\n", "No labels for these images were found in 'labels.csv'"),
    ],
)
def test_a_faulty_table_of_labels_is_named(tmp_path, text, message):
    (tree(tmp_path, "images") / "labels.csv").write_text(text)
    with pytest.raises(RadplError, match=message):
        load_dataset(tmp_path)


def test_a_table_that_contradicts_the_folders_needs_the_option(tmp_path):
    rows = {"path": ["a/0.png", "a/1.png", "b/0.png", "b/1.png"], "label": [5, 6, 5, 6], "who": list("ppqq")}
    pd.DataFrame(rows | {"split": ["train", "train", "test", "test"]}).to_excel(tmp_path / "all.xlsx", index=False)
    outside = load_dataset(tree(tmp_path / "set", "a b"), label_table=str(tmp_path / "all.xlsx"), groups="who")
    assert outside.target.tolist() == list("5656")
    assert outside.groups.tolist() == list("ppqq")
    assert outside.is_test.tolist() == [False, False, True, True]
    shutil.move(tmp_path / "all.xlsx", tmp_path / "set")
    with pytest.raises(RadplError, match=r"different classes.*--label-table"):
        load_dataset(tmp_path / "set")
    assert classes(load_dataset(tmp_path / "set", label_table="none")) == "a b"


@pytest.mark.parametrize("kind", [None, "zip", "tar", "gztar", "npz"])
def test_images_pickle_and_take_masks_and_lists(tmp_path, kind):
    path = write_images(tmp_path / "set", IMAGES, LABELS)
    if kind == "npz":
        np.savez(path := tmp_path / "set.npz", X=IMAGES, y=LABELS)
    elif kind:
        path = shutil.make_archive(tmp_path / "set", kind, path)
    dataset = load_dataset(path)
    for index in (LABELS == 1, [7, 0, -1], np.array([3]), slice(2, 9, 3), []):
        picked = pickle.loads(pickle.dumps(dataset.images[index]))
        assert [image.tolist() for image in picked] == IMAGES[index].tolist()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(dataset)).data, dataset.data)
    if kind == "zip":
        model = make_pipeline(Pixels(8), RADPL())
        assert cross_val_score(model, dataset.images, dataset.target, cv=2, n_jobs=2).min() == 1
