"""The feature cache saves work, and nothing that happens to it changes a result."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from contextvars import copy_context
from itertools import cycle

import numpy as np
import pytest

from radpl import RadplError, load_dataset
from radpl.features import Candidates, Embedding
from radpl.features.extraction import batches
from radpl.features.extraction import cache as cache_module
from radpl.features.extraction.cache import FeatureCache
from radpl.features.extraction.extractor import BATCH_IMAGES
from radpl.features.extraction.workers import Computed, cluster
from radpl.features.networks.runtime import Network
from tests.flows.support import CHECKOUT, radpl
from tests.networks import MATRIX, write_network
from tests.samples import stripes, write_images

IMAGES, LABELS = stripes(per_class=8, shape=(8, 8))
ROW = np.arange(2500, dtype=np.float32)


@pytest.fixture
def stage(tmp_path, passes):
    stage = Embedding(write_network(tmp_path / "own.onnx"), n_jobs=1).fit(IMAGES)
    passes.clear()
    return stage


@pytest.fixture
def expected(stage, monkeypatch, passes):
    with monkeypatch.context() as patch:
        patch.setenv("RADPL_CACHE", "off")
        rows = stage.transform(IMAGES)
    passes.clear()
    return rows


def test_only_a_new_image_is_run_wherever_the_others_have_moved(cache, stage, expected, passes, tmp_path):
    folder = write_images(tmp_path / "set", IMAGES[1:], LABELS[1:])
    stage.transform(load_dataset(folder).images)
    (folder / "c0").rename(folder / "renamed")
    shutil.move(folder / "c1" / "9.png", folder / "c2" / "moved.png")
    stage.transform(load_dataset(folder).images)
    np.testing.assert_array_equal(stage.transform(IMAGES), expected)
    assert list(passes.values()) == [1] * len(IMAGES)


def test_embed_and_candidates_share_one_pass_of_dinov2(cache, tiny_dinov2, passes):
    Embedding(tiny_dinov2).fit_transform(IMAGES[:1])  # which also checks the graph
    passes.clear()
    rows = Candidates(network=tiny_dinov2).fit_transform(IMAGES[1:4])
    np.testing.assert_array_equal(Embedding(tiny_dinov2).fit_transform(IMAGES[1:4]), rows[:, :32])
    assert list(passes.values()) == [1, 1, 1]


def test_changed_weights_settings_code_or_pixels_never_get_an_old_row(cache, stage, expected, passes, monkeypatch):
    stage.transform(IMAGES)
    assert not np.allclose(stage.set_params(mean=100).fit_transform(IMAGES), expected)
    write_network(stage.model, matrix=-MATRIX)
    np.testing.assert_array_equal(stage.set_params(mean=None).fit_transform(IMAGES), -expected)
    assert not np.allclose(stage.transform(list(IMAGES.reshape(-1, 4, 16))), -expected)
    passes.clear()
    monkeypatch.setattr(batches, "extraction_digest", lambda: "edited")
    stage.transform(IMAGES)
    assert passes.total() == len(IMAGES)


class Processors:
    """Workers that take turns, each of which rounds in its own way: it adds its number to every feature."""

    n_remote_batches = 0

    def __init__(self, *numbers):
        self._numbers, self._turns = numbers, cycle(numbers)

    def machines(self, extractor):
        return list(map(str, self._numbers))

    def rows(self, extractor, images):
        number = next(self._turns)
        return Computed([row + number for row in extractor.load()(images)], str(number))


def test_a_row_is_reused_only_by_the_kind_of_machine_that_computed_it(cache, stage, expected, passes):
    def transformed_by(workers):
        context = copy_context()
        context.run(cluster.set, workers)
        return context.run(stage.transform, IMAGES)

    mixed = transformed_by(Processors(1, 2))
    passes.clear()
    np.testing.assert_array_equal(transformed_by(Processors(2, 1)), mixed)
    assert passes.total() == 0
    np.testing.assert_array_equal(transformed_by(Processors(1)), expected + 1)
    assert passes.total() == BATCH_IMAGES
    np.testing.assert_array_equal(stage.transform(IMAGES), expected)


def test_an_interrupted_run_resumes_where_it_stopped(cache, stage, expected, passes, monkeypatch):
    counting = Network.run

    def stopping(*arguments):
        if passes.total() == 20:
            raise KeyboardInterrupt
        return counting(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Network, "run", stopping)
        stage.transform(IMAGES)
    passes.clear()
    np.testing.assert_array_equal(stage.transform(IMAGES), expected)
    assert passes.total() == 8


@pytest.mark.parametrize("seed", range(30))
def test_a_damaged_file_costs_only_time(cache, stage, expected, passes, seed):
    stage.transform(IMAGES)
    rng, content = np.random.RandomState(seed), bytearray(cache.read_bytes())
    if seed % 3 == 0:
        del content[rng.randint(len(content)) :]
    else:
        for place in rng.choice(np.flatnonzero(content), [0, 3, 300][seed % 3]):
            content[place] = rng.randint(256)
    cache.write_bytes(content)
    for _ in range(3):
        passes.clear()
        np.testing.assert_array_equal(stage.transform(IMAGES), expected)
    assert passes.total() == 0


def test_rows_stored_under_the_wrong_key_are_not_used(cache, stage, expected):
    stage.transform(IMAGES)
    with closing(sqlite3.connect(cache)) as database, database:
        database.execute("UPDATE features SET (checksum, content) = (SELECT checksum, content FROM features LIMIT 1)")
    np.testing.assert_array_equal(stage.transform(IMAGES), expected)


@pytest.mark.parametrize("fault", ["under a file", "a folder", "read-only", "full", "held"])
def test_a_cache_that_cannot_be_written_costs_only_time(cache, stage, expected, monkeypatch, fault):
    stage.transform(IMAGES[:2])
    connect = sqlite3.connect

    def limited(path, **options):
        """Connect with a setting that makes SQLite refuse to write, since file modes do not stop root."""
        database = connect(path, **options)
        database.execute("PRAGMA query_only = 1" if fault == "read-only" else "PRAGMA max_page_count = 1")
        return database

    with closing(connect(cache)) as holder:
        if fault == "under a file":
            monkeypatch.setenv("RADPL_CACHE", str(cache / "cache"))
        elif fault == "a folder":
            cache.unlink()
            cache.mkdir()
        elif fault == "held":
            monkeypatch.setattr(cache_module, "BUSY_SECONDS", 0.01)
            holder.execute("BEGIN EXCLUSIVE")
        else:
            monkeypatch.setattr(sqlite3, "connect", limited)
        np.testing.assert_array_equal(stage.transform(IMAGES), expected)
        Candidates(["pixels"]).fit_transform(IMAGES)
    assert cache.exists()


def test_it_stays_within_its_limit_and_keeps_what_is_in_use(tmp_path, monkeypatch):
    cache = FeatureCache(tmp_path / "features.sqlite", 500_000)
    for hour in range(200):
        monkeypatch.setattr(cache_module, "_hour", lambda hour=hour: hour)
        cache.put({f"row {hour}": ROW + hour})
        assert "row 0" in cache.get(["row 0"])
        assert cache.path.stat().st_size <= 500_000
    assert sorted(cache.get(["row 0", "row 1", "row 180", "row 199"])) == ["row 0", "row 180", "row 199"]


def test_two_processes_fill_one_cache_at_once(tmp_path):
    script = (
        "import sys, pathlib, numpy\n"
        "from radpl.features.extraction.cache import FeatureCache\n"
        "cache = FeatureCache(pathlib.Path(sys.argv[1]), 10**9)\n"
        "print(flush=True), input()\n"
        "for number in range(int(sys.argv[2]), 400, 2):\n"
        "    cache.put({str(number): numpy.full(500, number), 'both': numpy.ones(500)})\n"
    )
    path, pipes = tmp_path / "features.sqlite", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    writers = [subprocess.Popen([sys.executable, "-c", script, path, first], cwd=CHECKOUT, **pipes) for first in "01"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        os.write(writer.stdin.fileno(), b"\n")
    for writer in writers:
        writer.communicate()
    rows = FeatureCache(path, 10**9).get(list(map(str, range(400))))
    assert {int(key): row[-1] for key, row in rows.items()} == {number: number for number in range(400)}


def test_a_cache_is_private_even_if_it_was_not(cache):
    cache.parent.mkdir()
    earlier = [cache, cache.with_name(f"{cache.name}-wal"), cache.with_name("graph-0123456789ab-01234567.onnx")]
    for path in earlier:
        path.touch()
    for path in (cache.parent, *earlier):
        path.chmod(0o755)
    FeatureCache.shared().get(["row"])
    assert {path.stat().st_mode & 0o077 for path in (cache.parent, *cache.parent.iterdir())} == {0}


def test_a_folder_with_other_uses_keeps_its_mode_and_the_cache_in_it_is_private(cache):
    cache.parent.mkdir()
    cache.parent.chmod(0o755)
    (cache.parent / "notes.txt").touch()
    FeatureCache.shared().put({"row": ROW})
    assert cache.parent.stat().st_mode & 0o777 == 0o755
    assert cache.stat().st_mode & 0o777 == 0o600


def test_the_command_shows_and_clears_it_and_off_keeps_nothing(cache, monkeypatch):
    Candidates(["gradients"]).fit_transform(IMAGES)
    (cache.parent / "features.sqlite.bak").write_text("mine")
    assert f"Folder: {cache.parent}\nFeatures: 0.2 MB\n" in radpl("cache").stdout
    assert "Features: 0.0 MB" in radpl("cache", "--clear").stdout
    assert [path.name for path in cache.parent.iterdir()] == ["features.sqlite.bak"]
    monkeypatch.setenv("RADPL_CACHE", "off")
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache.parent))
    Candidates(["gradients"]).fit_transform(IMAGES)
    assert [path.name for path in cache.parent.iterdir()] == ["features.sqlite.bak"]
    assert "not being kept" in radpl("cache").stdout


def test_a_users_own_database_of_features_in_the_folder_is_left_alone(cache, stage):
    cache.parent.mkdir(exist_ok=True)
    theirs = cache.with_name("features.sqlite")
    with closing(sqlite3.connect(theirs)) as database:
        database.execute("CREATE TABLE features (petal_width REAL)")
    content, mode = theirs.read_bytes(), theirs.stat().st_mode
    stage.transform(IMAGES)
    radpl("cache", "--clear")
    assert (theirs.read_bytes(), theirs.stat().st_mode) == (content, mode)


def test_a_size_limit_that_is_not_a_size_is_refused(cache, monkeypatch):
    monkeypatch.setenv("RADPL_CACHE_SIZE", "plenty")
    with pytest.raises(RadplError, match="RADPL_CACHE_SIZE is a size such as"):
        Candidates(["gradients"]).fit_transform(IMAGES)
