"""What labelling tools export, and what is no class."""

import json
import shutil
import tarfile
from io import BytesIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

from radpl import RadplError, load_dataset
from tests.samples import stripes, write_images

IMAGES, CODES = stripes(3, 2)
CLASSES = ["oak", "silver birch", "ash"]
LABELS = [CLASSES[code] for code in CODES]
NAMES = [f"tré ({index}).png" for index in range(6)]
ROWS = list(enumerate(zip(NAMES, LABELS, strict=True)))


@pytest.fixture
def folder(tmp_path):
    return write_images(tmp_path, IMAGES, CODES, name="images/tré ({index}).png")


def read(folder, name, content, **options):
    (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return load_dataset(folder, **options)


def task(address, *choices, **annotation):
    results = [{"type": "choices", "from_name": "kind", "value": {"choices": list(choices)}}] if choices else []
    return {"data": {"image": address}, "annotations": [{"result": results, **annotation}]}


def studio_csv(cells, addresses=NAMES):
    columns = {"annotation_id": range(6), "annotator": ["a@b.c"] * 3 + ["d@e.f"] * 3, "id": 7, "image": addresses}
    return pd.DataFrame(columns | {"kind": cells, "lead_time": 1.5, "updated_at": "2025-01-02"}).to_csv(index=False)


def coco(labels):
    return {
        "images": [{"id": row, "file_name": name} for row, name in enumerate(NAMES)],
        "categories": [{"id": code + 1, "name": name} for code, name in enumerate(CLASSES)],
        "annotations": [{"image_id": row, "category_id": CLASSES.index(label) + 1} for row, label in labels],
    }


ADDRESSES = [
    "/data/local-files/?d=images/tr%C3%A9%20%28{}%29.png",
    "/data/upload/3/0a1b2c3d-tr%C3%A9_{}.png",
    "https://store.example/bucket/images/tr%C3%A9%20({}).png?X-Amz-Signature=a/b",
    "s3://bucket/tré ({}).png",
]
EXPORTS = {
    "coco.json": coco(list(enumerate(LABELS)) * 2),
    "annotations.xml": "<?xml version='1.0'?>\n<annotations><version>1.1</version>"
    + "".join(f'<image id="{row}" name="{name}"><tag label="{label}"/></image>' for row, (name, label) in ROWS)
    + "</annotations>",
    "labels.json": {"classes": CLASSES, "labels": {name[:-4]: int(CODES[row]) for row, name in enumerate(NAMES)}},
    "samples.json": {
        "samples": [
            {"filepath": f"data/{name}", "kind": {"_cls": "Classification", "label": label}}
            for _, (name, label) in ROWS
        ]
    },
    "records.json": [{"image": name, "label": [label], "score": row / 7} for row, (name, label) in ROWS],
    "wrapped.json": {"version": 2, "items": [{"file": name, "class": label} for _, (name, label) in ROWS]},
    "mapping.json": dict(zip(NAMES, LABELS, strict=True)),
    "lines.json": "\n".join(json.dumps({"file_name": name, "label": label}) for _, (name, label) in ROWS),
    "train.txt": "".join(f"images/{name} {label}\r\n" for _, (name, label) in ROWS),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_found_or_named(folder, name):
    (folder / "README.txt").write_text("Photographs of 3 trees.")
    for dataset in (read(folder, name, EXPORTS[name]), load_dataset(folder, label_table=name)):
        assert dataset.target.tolist() == LABELS
        assert name in dataset.label_source
        assert dataset.notes == []


@pytest.mark.parametrize("address", ADDRESSES)
def test_label_studios_addresses_in_json_and_csv(folder, address):
    addresses = [address.format(row) for row in range(6)]
    assert read(folder, "export.json", list(map(task, addresses, LABELS))).target.tolist() == LABELS
    (folder / "export.json").unlink()
    assert read(folder, "export.csv", studio_csv(LABELS, addresses)).target.tolist() == LABELS


def test_tasks_that_are_skipped_or_not_done_are_left_out_and_controls_are_chosen(folder):
    tasks = [task(NAMES[0]), task(NAMES[1], "ash", was_cancelled=True), *map(task, NAMES[2:], LABELS[2:])]
    dataset = read(folder, "export.json", tasks)
    assert dataset.target.tolist() == LABELS[2:]
    assert "Left out 2 images that have no label" in dataset.summary()
    tasks[2]["annotations"][0]["result"].append(
        {"type": "choices", "from_name": "light", "value": {"choices": ["dim"]}}
    )
    with pytest.raises(RadplError, match="under kind, light; name one with label_column"):
        read(folder, "export.json", tasks)
    assert load_dataset(folder, label_column="kind").target.tolist() == LABELS[2:]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", studio_csv([json.dumps({"choices": ["oak", "ash"]}), *LABELS[1:]])),
        ("a.csv", studio_csv(["['oak', 'ash']", *LABELS[1:]])),
        ("a.csv", studio_csv(["oak|ash", *LABELS[1:]])),
        ("a.json", [task(NAMES[0], "oak", "ash"), *map(task, NAMES[1:], LABELS[1:])]),
        ("a.json", coco([(0, "ash"), *enumerate(LABELS)])),
    ],
)
def test_two_labels_are_no_class(folder, name, content):
    with pytest.raises(RadplError, match=r"a second label.*skip_bad"):
        read(folder, name, content)
    dataset = load_dataset(folder, skip_bad=True)
    assert dataset.target.tolist() == LABELS[1:]
    assert "Left out 1 samples that have several labels" in dataset.summary()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("null.json", coco([(0, "ash")]) | {"images": [{"id": 0, "file_name": None}]}, "image 0 has None for the name"),
        ("cut.json", json.dumps(EXPORTS["coco.json"])[:200], "cut.json: it is not a file of labels"),
        ("other.xml", "".join(f'<a src="{name}"/>' for name in NAMES), "were found in 'other.xml'"),
        ("bomb.xml", '<!DOCTYPE a [<!ENTITY b "c">]><annotations/>', "entities"),
        ("images/tré (0).xml", "<annotation/>", r"were found in 'images/tré \(0\).xml'"),
    ],
)
def test_a_file_that_gives_no_labels_is_named(folder, name, content, cause):
    with pytest.raises(RadplError, match=cause):
        read(folder, name, content)


def test_beside_folders_an_unused_file_is_named_and_an_export_that_disagrees_is_refused(tmp_path):
    write_images(tmp_path, IMAGES, CODES, name="c{label}/tré ({index}).png")
    assert "Did not use 'all.txt'" in read(tmp_path, "all.txt", "\n".join(NAMES)).summary()
    with pytest.raises(RadplError, match="give different classes"):
        read(tmp_path, "coco.json", coco(enumerate(["oak", "ash"] * 3)))


def png(image):
    Image.fromarray(image).save(stream := BytesIO(), "PNG")
    return stream.getvalue()


@pytest.mark.parametrize(("suffix", "text"), [("cls", "{}\n"), ("json", '{{"label": {}}}')])
def test_webdatasets_shards_are_one_set_even_where_their_keys_repeat(tmp_path, suffix, text):
    for shard in ("train-000", "train-001", "test-000"):
        with tarfile.open(tmp_path / f"{shard}.tar", "w") as archive:
            for row, code in enumerate(CODES):
                for name, content in (
                    (f"{row}.png", png(IMAGES[row])),
                    (f"{row}.{suffix}", text.format(code).encode()),
                ):
                    entry = tarfile.TarInfo(name)
                    entry.size = len(content)
                    archive.addfile(entry, BytesIO(content))
    dataset = load_dataset(tmp_path)
    assert dataset.target.tolist() == list(map(str, CODES)) * 3
    assert dataset.parts.tolist() == ["test"] * 6 + ["train"] * 12
    assert dataset.notes == ["the set has its own split (12 train, 6 test)"]


def write_hub_shard(path, codes):
    features = {"label": {"names": CLASSES, "_type": "ClassLabel"}}
    table = pa.table({"image": [{"bytes": png(image)} for image in IMAGES], "label": list(codes)})
    pq.write_table(table.replace_schema_metadata({"huggingface": json.dumps({"info": {"features": features}})}), path)


def test_the_hubs_shards_have_their_class_names_and_no_hidden_labels(tmp_path):
    write_hub_shard(tmp_path / "train-00000-of-00003.parquet", CODES)
    write_hub_shard(tmp_path / "train-00001-of-00003.parquet", [-1, *CODES[1:]])
    write_hub_shard(tmp_path / "test-00000-of-00001.parquet", [-1] * 6)
    dataset = load_dataset(tmp_path)
    assert dataset.target.tolist() == LABELS + LABELS[1:]
    for note in ("Only 2 of the 3 shards", "left out 1 rows that have no label", "test-00000-of-00001.parquet', which"):
        assert note in dataset.summary()


def test_minus_one_is_a_class_unless_it_fills_a_test_part(tmp_path):
    X = np.random.RandomState(0).rand(6, 4)
    np.savez(tmp_path / "hidden.npz", x_train=X, y_train=CODES, x_test=X, y_test=np.full(6, -1))
    np.savez(tmp_path / "signs.npz", x_train=X, y_train=[-1, 1] * 3, x_test=X, y_test=np.full(6, -1))
    assert load_dataset(tmp_path / "hidden.npz").target.tolist() == CODES.tolist()
    assert len(load_dataset(tmp_path / "signs.npz")) == 12


def test_a_row_with_no_label_is_left_out_with_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,label\n1,2,x\n3,4,\n5,6,y\n")
    dataset = load_dataset(tmp_path / "a.csv")
    assert dataset.data.tolist() == [[1, 2], [5, 6]]
    assert dataset.names == ["line 2", "line 4"]
    assert dataset.notes == ["left out 1 rows that have no label (the first is line 3)"]


@pytest.mark.parametrize("name", ["no_label", "unlabeled", "_Unlabelled"])
def test_a_folder_of_unlabelled_images_is_no_class_unless_it_is_said_to_be(tmp_path, name):
    write_images(write_images(tmp_path, IMAGES, CODES), 255 - IMAGES[:2], [0, 0], name=name + "/{index}.png")
    assert load_dataset(tmp_path).n_classes == 3
    assert load_dataset(tmp_path, label_level=1).n_classes == 4
    assert f"no label, in '{name}'" in load_dataset(tmp_path).summary()


def test_masks_are_no_class_but_photographs_of_masks_are(tmp_path):
    write_images(tmp_path / "parts", IMAGES, CODES)
    write_images(tmp_path / "parts" / "masks", IMAGES // 128, CODES)
    dataset = load_dataset(tmp_path / "parts")
    assert len(dataset) == 6
    assert dataset.n_classes == 3
    assert dataset.skipped == {"masks": 6}
    write_images(tmp_path / "faces", IMAGES, ["mask", "plain"] * 3, name="{label}/{index}.png")
    assert load_dataset(tmp_path / "faces").n_classes == 2


def test_a_gallery_and_its_queries_are_parts(tmp_path):
    for part, images in (("gallery", IMAGES), ("query", 255 - IMAGES)):
        write_images(tmp_path / "nested" / part, images, CODES)
        write_images(tmp_path / "flat" / part, images, CODES, name="{label}_{index}.png")
    with pytest.raises(RadplError, match="label_pattern"):
        load_dataset(tmp_path / "flat")
    for dataset in (load_dataset(tmp_path / "nested"), load_dataset(tmp_path / "flat", label_pattern="^(.)_")):
        assert dataset.n_classes == 3
        assert dataset.parts.tolist() == ["train"] * 6 + ["test"] * 6
    shutil.move(tmp_path / "flat" / "query", tmp_path / "flat" / "kitchen")
    assert load_dataset(tmp_path / "flat").n_classes == 2


@pytest.mark.parametrize("labels", [LABELS, list("010122")])
@pytest.mark.parametrize(
    ("split", "parts"),
    [
        ("TRAIN TRAIN TRAIN TRAIN TRAIN TRAIN", {"train"}),
        ("TRAIN UNASSIGNED TRAIN VALIDATION TEST TEST", {"train", "validation", "test"}),
        ("TRAIN TRAIN   TEST TEST", {"train", "test"}),
        ("UNASSIGNED UNASSIGNED UNASSIGNED UNASSIGNED UNASSIGNED UNASSIGNED", {"train"}),
        ("VALIDATION VALIDATION VALIDATION TEST TEST TEST", set()),
    ],
)
def test_a_first_column_that_gives_the_split_is_not_the_labels(folder, labels, split, parts):
    rows = zip(split.split(" "), NAMES, labels, strict=True)
    dataset = read(folder, "all.csv", "".join(f"{part},gs://trees/{name},{label}\n" for part, name, label in rows))
    assert dataset.target.tolist() == labels
    assert set([] if dataset.parts is None else dataset.parts) == parts


@pytest.mark.parametrize("labels", [LABELS, ["red oak", "red fir", "white fir"] * 2, ["Boeing 707", "A300"] * 3])
@pytest.mark.parametrize(
    ("file", "heading", "line"),
    [("a.txt", "", "t{} {}\n"), ("a.txt", "path label\n", "t{}.png {}\n"), ("a.csv", "", "t{}.png {}\n")],
)
def test_a_label_after_a_space_keeps_all_its_words(tmp_path, labels, file, heading, line):
    write_images(tmp_path, IMAGES, CODES, name="t{index}.png")
    content = heading + "".join(line.format(*each) for each in enumerate(labels))
    assert read(tmp_path, file, content).target.tolist() == labels


@pytest.mark.parametrize(
    "cells",
    [
        ["may/0.png", "may/1.png", "june/2.png"],
        ["D:\\2025\\may\\0.png", "D:\\2025\\may\\1.png", "D:\\2024\\may\\2.png"],
        ["july/3.png", "july/4.png", "july/2.png"],
    ],
)
def test_a_missing_image_is_not_found_in_another_folder(tmp_path, cells):
    write_images(tmp_path, IMAGES, ["may"] * 3 + ["july"] * 3, name="2025/{label}/{index}.png")
    content = "".join(f"{cell},{label}\n" for cell, label in zip(cells, "aba", strict=True))
    with pytest.raises(RadplError, match=r"1 images that are not there: '.*2\.png'"):
        read(tmp_path, "a.csv", content, label_table="a.csv")


def test_images_that_were_gathered_from_several_folders_are_found(folder):
    content = "".join(f"/old/{label}/{name},{label}\n" for _, (name, label) in ROWS)
    assert read(folder, "a.csv", content).target.tolist() == LABELS


def test_the_files_of_a_webdatasets_sample_share_the_name_up_to_the_first_dot(tmp_path):
    write_images(tmp_path, IMAGES, CODES, name="n{index}.rgb.png")
    for row, code in enumerate(CODES):
        (tmp_path / f"n{row}.kind.cls").write_text(str(code))
    assert load_dataset(tmp_path).target.tolist() == list(map(str, CODES))
    with pytest.raises(RadplError, match="a second label"):
        read(tmp_path, "n0.light.cls", "7")


def fiftyone(**fields):
    return {
        "samples": [
            {"filepath": name} | {key: make(label) for key, make in fields.items()} for _, (name, label) in ROWS
        ]
    }


def guess(label):
    return {"_cls": "Classification", "label": f"maybe {label}", "confidence": 0.5}


@pytest.mark.parametrize(
    "truth",
    [
        {"ground_truth": lambda label: {"_cls": "Detections", "detections": [{"label": label}] * 2}},
        {"species": lambda label: {"_cls": "Classification", "label": label, "confidence": None}},
    ],
)
def test_fiftyones_predictions_give_way_to_its_labels(folder, truth):
    assert read(folder, "samples.json", fiftyone(resnet=guess, **truth)).target.tolist() == LABELS


def test_fiftyones_predictions_are_labels_only_if_they_are_named(folder):
    with pytest.raises(RadplError, match=r"only a model's predictions, under resnet.*label_column"):
        read(folder, "samples.json", fiftyone(resnet=guess))
    assert load_dataset(folder, label_column="resnet").target[0] == "maybe oak"


CLASS_LABEL = {"names": CLASSES, "_type": "ClassLabel"}


def hub_table(folder, features, **columns):
    table = pa.table({"image": [{"bytes": png(image)} for image in IMAGES], **columns})
    about = json.dumps({"info": {"features": features}})
    pq.write_table(table.replace_schema_metadata({"huggingface": about}), folder / "a.parquet")
    return folder / "a.parquet"


@pytest.mark.parametrize("feature", [{"_type": "Sequence", "feature": CLASS_LABEL}, [CLASS_LABEL]])
def test_the_hubs_lists_of_classes_must_hold_one(tmp_path, feature):
    lists = [[code] for code in CODES.tolist()]
    assert load_dataset(hub_table(tmp_path, {"tags": feature}, tags=lists)).target.tolist() == LABELS
    with pytest.raises(RadplError, match=r"row 1 gives its sample a second label \('oak' and 'ash'\)"):
        load_dataset(hub_table(tmp_path, {"tags": feature}, tags=[[0, 2], *lists[1:]]))


def test_the_hubs_declared_classes_outrank_other_text_but_not_a_heading(tmp_path):
    features, places = {"tree": CLASS_LABEL}, ["park", "wood"] * 3
    assert load_dataset(hub_table(tmp_path, features, place=places, tree=CODES)).target.tolist() == LABELS
    with pytest.raises(RadplError, match=r"'tree'.*'category'.*label_column"):
        load_dataset(hub_table(tmp_path, features, category=places, tree=CODES))


def test_a_last_word_is_a_part_only_if_the_lines_name_several(tmp_path):
    write_images(tmp_path, IMAGES, CODES, name="{index}.png")
    dataset = read(tmp_path, "a.txt", "0.png toy train\n1.png steam train\n2.png toy train\n")
    assert dataset.target.tolist() == ["toy train", "steam train", "toy train"]
    dataset = read(tmp_path, "a.txt", "0.png toy train\n1.png steam train\n2.png toy test\n")
    assert dataset.target.tolist() == ["toy", "steam", "toy"]
    assert dataset.parts.tolist() == ["train", "train", "test"]


def test_most_rows_may_end_before_their_label(tmp_path):
    write_images(tmp_path, IMAGES, CODES, name="{index}.png")
    content = "TRAIN,0.png\nTRAIN,1.png\nTRAIN,2.png\nTRAIN,3.png,oak\nTRAIN,4.png,ash\n"
    assert read(tmp_path, "a.csv", content).target.tolist() == ["oak", "ash"]
