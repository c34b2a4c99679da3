"""Atomic writes, and the temporary files behind them."""

import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from radpl._utils import drafts
from radpl._utils.atomic import write_bytes, write_new

#: It loads the two modules without the library, whose imports take seconds.
WRITER = """
import pathlib, sys, types
sys.modules["radpl"] = types.ModuleType("radpl")
sys.modules["radpl"].__path__ = [sys.argv[1]]
from radpl._utils.atomic import atomic_write
from radpl._utils.drafts import scratch_folder
folder = pathlib.Path(sys.argv[2])
with scratch_folder(folder) as scratch, atomic_write(folder / "slow") as stream:
    (scratch / "part").write_text("half")
    stream.write(b"whole")
    print(flush=True)
    sys.stdin.read()
"""


@contextmanager
def writer_at_work(folder):
    command = [sys.executable, "-c", WRITER, drafts.__file__.rsplit("/", 2)[0], folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield process


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("given", [0o600, 0o664, 0o755, 0o444])
def test_a_replaced_file_keeps_its_mode(tmp_path, given):
    (path := tmp_path / "file").write_bytes(b"old")
    path.chmod(given)
    write_bytes(path, b"new")
    assert path.read_bytes() == b"new"
    assert mode(path) == given


def test_a_symbolic_link_goes_on_leading_to_the_file(tmp_path):
    (real := tmp_path / "real").write_bytes(b"old")
    (link := tmp_path / "link").symlink_to("real")
    write_bytes(link, b"new")
    assert link.is_symlink()
    assert real.read_bytes() == b"new"


@pytest.mark.parametrize("make_link", [os.symlink, os.link])
def test_a_link_into_a_read_only_cache_is_not_written_through(tmp_path, make_link):
    (cached := tmp_path / "cached").write_bytes(b"old")
    cached.chmod(0o444)
    make_link(cached, link := tmp_path / "link")
    write_bytes(link, b"new")
    assert cached.read_bytes() == b"old"
    assert link.read_bytes() == b"new"
    assert mode(link) & stat.S_IWUSR


def test_a_link_whose_file_has_left_the_cache_does_not_put_another_there(tmp_path):
    (link := tmp_path / "link").symlink_to("collected")
    write_bytes(link, b"new")
    assert names(tmp_path) == ["link"]


def test_the_next_write_clears_up_after_a_kill(tmp_path):
    (tmp_path / ".mine.partial").touch()
    with writer_at_work(tmp_path) as process:
        process.kill()
    assert len(names(tmp_path)) == 3
    write_bytes(tmp_path / "next", b"")
    assert names(tmp_path) == [".mine.partial", "next"]


def test_the_drafts_of_a_living_process_are_left_alone(tmp_path):
    with writer_at_work(tmp_path):
        write_bytes(tmp_path / "next", b"")
        assert len(names(tmp_path)) == 3
    assert (tmp_path / "slow").read_bytes() == b"whole"


def test_a_large_folder_is_not_searched_at_every_write(tmp_path):
    for number in range(200):
        (tmp_path / str(number)).touch()
    write_bytes(tmp_path / "first", b"")
    (abandoned := tmp_path / f".{'0' * 32}.partial").touch()
    write_bytes(tmp_path / "second", b"")
    assert abandoned.exists()
    for _ in range(20):
        write_bytes(tmp_path / "later", b"")
    assert not abandoned.exists()


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_new_files_that_are_written_at_once_get_a_name_each(tmp_path, monkeypatch, has_hard_links):
    def refuse(*paths):
        raise PermissionError

    def write(number):
        return write_new((tmp_path / str(name) for name in range(99)), bytes([number]), modified=1e9)

    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(write, range(40)))
    assert [path.read_bytes()[0] for path in paths] == list(range(40))
    assert {path.stat().st_mtime for path in paths} == {1e9}
    assert len(names(tmp_path)) == 40
