"""Listing a folder or an archive: the encoding of its names, and what cannot be opened."""

import io
import os
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from radpl import RadplError, load_dataset
from radpl.datasets import data_digest, load_unlabelled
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


@pytest.fixture
def close_folder(monkeypatch):
    """Make a folder that cannot be listed. Its mode would not stop a test that runs as root."""
    closed, iterdir = set(), Path.iterdir

    def listing(folder):
        if folder in closed:
            raise PermissionError(13, "Permission denied", str(folder))
        return iterdir(folder)

    def close(folder):
        folder.mkdir()
        closed.add(folder)

    monkeypatch.setattr(Path, "iterdir", listing)
    return close


@pytest.mark.parametrize("read", [load_dataset, load_unlabelled])
def test_a_folder_that_cannot_be_opened_is_named_unless_it_is_the_systems(tmp_path, close_folder, read):
    digest = data_digest(write_images(tmp_path, *stripes(per_class=2)))
    close_folder(tmp_path / "lost+found")
    close_folder(tmp_path / ".Trash-1000")
    assert len(read(tmp_path)) == 6
    close_folder(tmp_path / "private")
    with pytest.raises(RadplError, match=r"'private' \(Permission denied\).*--exclude"):
        read(tmp_path)
    for options in ({"exclude": "private"}, {"skip_bad": True}):
        assert read(tmp_path, **options).skipped_files == [("private", "folders that cannot be opened")]
    assert data_digest(tmp_path) == digest


def zip_with(folder, name, **fields):
    """Pack images and one more file, whose entry in the archive's directory has these fields."""
    write_images(folder / "set", *stripes(per_class=2))
    with zipfile.ZipFile(path := folder / "set.zip", "w") as archive:
        for file in (folder / "set").rglob("*.png"):
            archive.write(file, file.relative_to(folder))
        archive.writestr(name, b"content")
        for field, value in fields.items():
            setattr(archive.getinfo(name), field, value)
    return path


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"compress_type": 9}, "Deflate64"), ({"compress_type": 98}, "method 98"), ({"flag_bits": 1}, "encrypted")],
)
def test_a_zip_that_python_cannot_read_is_not_called_damaged(tmp_path, fields, cause):
    with pytest.raises(RadplError, match=f"{cause}.*unpack it"):
        load_dataset(zip_with(tmp_path, "set/c0/9.png", **fields), skip_bad=True)
    assert len(load_dataset(zip_with(tmp_path, "set/film.mov", **fields))) == 6
