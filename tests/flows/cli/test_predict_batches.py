"""`radpl predict` on more images than it holds at once."""

import sys

import pytest

from flows.cli import predict
from radpl.datasets.images import encoded
from tests.flows.support import radpl, table_of
from tests.samples import stripes, write_images

IMAGES, LABELS = stripes(per_class=4)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    radpl("fit", write_images(tmp_path / "set", IMAGES, LABELS), "--method", "radpl-kernel", "-o", tmp_path / "m")
    write_images(tmp_path / "new", IMAGES, LABELS, name="{index}.png")
    monkeypatch.setattr(predict, "BATCH_SIZE", 3)
    return tmp_path


def test_rows_are_written_before_the_next_files_are_read_and_are_those_of_one_batch(folder, monkeypatch):
    lines_written, decode = [], encoded.decode

    def watching(*arguments):
        lines_written.append(sys.stdout.getvalue().count("\n"))
        return decode(*arguments)

    monkeypatch.setattr(encoded, "decode", watching)
    command = ("predict", "m", "new", "new/0.png", "--scores", "--reject", 0.5)
    in_batches = radpl(*command, cwd=folder)
    assert lines_written == [0] * 3 + [4] * 3 + [7] * 3 + [10] * 3 + [13]
    monkeypatch.setattr(predict, "BATCH_SIZE", 100)
    assert radpl(*command, cwd=folder) == in_batches


def test_damaged_files_are_all_named_or_skipped_wherever_they_are(folder):
    for index in (3, 4, 5, 11):
        (folder / "new" / f"{index}.png").write_text("damaged")
    stopped = radpl("predict", "m", "new", cwd=folder, status=1)
    assert "cannot read 4 images" in stopped.stderr
    assert "'11.png'" in stopped.stderr
    assert len(table_of(stopped.stdout)) == 3
    done = radpl("predict", "m", "new", "--skip-bad", cwd=folder)
    assert [row["sample"] for row in table_of(done.stdout)] == [
        f"new/{index}.png" for index in (0, 1, 2, 6, 7, 8, 9, 10)
    ]
    assert done.stderr.count("(damaged images)") == 4


def test_a_missing_path_or_no_valid_image_gives_no_row(folder):
    assert radpl("predict", "m", "new", "absent", cwd=folder, status=1).stdout == ""
    for path in (folder / "new").iterdir():
        path.write_text("damaged")
    done = radpl("predict", "m", "new", "--skip-bad", cwd=folder, status=1)
    assert done.stdout == ""
    assert "cannot read 12 images" in done.stderr
