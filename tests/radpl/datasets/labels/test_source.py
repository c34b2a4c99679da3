"""Label files that cannot be decoded are never passed over in silence."""

import pytest

from radpl import RadplError, load_dataset
from tests.samples import stripes, write_images


def test_a_table_beside_class_folders_gets_a_note_with_the_cause(tmp_path):
    write_images(tmp_path, *stripes(per_class=2))
    (tmp_path / "labels.csv").write_text("file,label\n0.png,chêne\n", "cp1252")
    assert "--encoding" in load_dataset(tmp_path).summary()


def test_a_file_beside_one_image_is_an_error(tmp_path):
    write_images(tmp_path, *stripes(per_class=2), name="{index}.png")
    for index, label in enumerate(["chêne", "orme", "pin"] * 2):
        (tmp_path / f"{index}.cls").write_text(label, "cp1252")
    with pytest.raises(RadplError, match=r"0\.cls.*--encoding"):
        load_dataset(tmp_path)
    assert load_dataset(tmp_path, encoding="cp1252").target[0] == "chêne"
