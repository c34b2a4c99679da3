"""The encoding of the names in a folder or an archive."""

import io
import os
import sys
import tarfile
import zipfile

import pytest

from radpl import RadplError, load_dataset
from radpl.datasets.files.members import list_members
from tests.samples import stripes, write_images

NAME = "狗/a.png"


def write_zip(folder, encoding):
    """The name is not flagged as UTF-8, as many archivers leave it."""
    stored = NAME.encode(encoding)
    placeholder = "x" * len(stored)
    with zipfile.ZipFile(path := folder / "set.zip", "w") as archive:
        archive.writestr(placeholder, b"content")
    path.write_bytes(path.read_bytes().replace(placeholder.encode(), stored))
    return path


def write_tar(folder, encoding, format=tarfile.GNU_FORMAT, attributes=None):
    entry = tarfile.TarInfo(NAME)
    entry.size, entry.pax_headers = len(b"content"), attributes or {}
    with tarfile.open(path := folder / "set.tar", "w", format=format, encoding=encoding) as archive:
        archive.addfile(entry, io.BytesIO(b"content"))
    return path


def contents(path, encoding=None):
    return {str(member.path): member.read() for member in list_members(path, encoding)}


@pytest.mark.parametrize("write", [write_zip, write_tar])
def test_names_in_utf8_need_no_option(tmp_path, write):
    assert contents(write(tmp_path, "utf-8")) == {NAME: b"content"}


@pytest.mark.parametrize("write", [write_zip, write_tar])
def test_names_in_a_legacy_code_page_need_the_encoding(tmp_path, write):
    path = write(tmp_path, "gbk")
    with pytest.raises(RadplError, match="--encoding"):
        load_dataset(path)
    assert contents(path, "gbk") == {NAME: b"content"}


@pytest.mark.parametrize("encoding", [None, "cp1252"])
def test_a_tar_from_macos_keeps_its_names_beside_binary_attributes(tmp_path, encoding):
    path = write_tar(tmp_path, "utf-8", tarfile.PAX_FORMAT, {"SCHILY.xattr.com.apple.provenance": "??"})
    path.write_bytes(path.read_bytes().replace(b"=??", b"=\xff\xfe"))
    assert contents(path, encoding) == {NAME: b"content"}


def test_the_encoding_of_a_table_leaves_the_names_in_a_folder_alone(tmp_path):
    write_images(tmp_path, *stripes(per_class=2), name="é{label}/{index}.png")
    assert load_dataset(tmp_path, encoding="cp1252").target[0] == "é0"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_name_that_is_not_utf8_is_escaped_and_noted(tmp_path):
    write_images(tmp_path, *stripes(per_class=2))
    (tmp_path / "c0").rename(tmp_path / os.fsdecode(b"caf\xe9"))
    dataset = load_dataset(tmp_path)
    assert r"caf\xe9" in dataset.target
    assert "not UTF-8" in dataset.summary()
