import hashlib
import re
import shutil
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from flows.config.params import load_params
from flows.workspace import Workspace
from flows.workspace.data_sets import add_data, list_data
from radpl import RadplError
from radpl._utils.digest import files_digest
from radpl.datasets.catalog import CATALOG
from tests.flows.support import CHECKOUT, radpl, run
from tests.samples import stripes, write_images


@pytest.fixture
def add(workspace):
    def add(name, source=None, checksum=None, replace=False, **options):
        add_data(
            Workspace(workspace, workspace), name, source and str(source), options, checksum=checksum, replace=replace
        )
        return load_params(workspace / "params.yaml")[0]

    return add


@pytest.fixture
def served(tmp_path):
    write_images(tmp_path / "faces", *stripes())
    archive = shutil.make_archive(tmp_path / "www" / "faces", "zip", tmp_path / "faces")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "www")) as server:
        threading.Thread(target=server.serve_forever).start()
        digest = hashlib.sha256((tmp_path / archive).read_bytes()).hexdigest()
        yield f"http://127.0.0.1:{server.server_port}/faces.zip", f"sha256:{digest}"
        server.shutdown()


def snapshot(workspace):
    return [files_digest(workspace / name) for name in ("data", "data.dvc", "params.yaml")], sorted(
        (workspace / "data").iterdir()
    )


def test_the_bundled_faces_are_the_bytes_that_the_checkout_versions(workspace):
    assert (workspace / "data.dvc").read_text() == (CHECKOUT / "data.dvc").read_text()


def test_an_own_set_goes_under_dvc_and_gets_an_experiment(workspace, tmp_path):
    write_images(tmp_path / "flat", *stripes(), name="{label}_{index}.png")
    run("radpl", "data", "add", "mine", tmp_path / "flat", "--label-pattern", r"^(\d)_", cwd=workspace)
    params, _ = load_params(workspace / "params.yaml")
    assert params.datasets["mine"].label_pattern == r"^(\d)_"
    assert params.experiments["mine"].features == "mine"
    assert params.experiments["mine"].pictures
    assert params.features["mine_candidates"].steps == ["candidates"]
    assert list(params.experiments["mine"].methods) == ["radpl-auto", "radpl", "dpl"]
    assert "nfiles: 418" in (workspace / "data.dvc").read_text()
    assert "# of the splits and the fits" in (workspace / "params.yaml").read_text()
    assert ["mine", "added", "your own", "", "mine"] in list_data(Workspace(workspace, workspace))


def test_a_known_set_is_downloaded_checked_and_counted(add, served, monkeypatch, capsys):
    monkeypatch.setitem(CATALOG, "yaleb", replace(CATALOG["yaleb"], address=served[0], checksum=served[1]))
    params = add("YaleB")
    assert params.experiments["yaleb"].atoms == 15
    assert "yaleb" not in params.protocols
    assert "has 2414 samples in 38 classes" in capsys.readouterr().err


def test_a_known_sets_flat_layout_needs_no_option(add, tmp_path):
    write_images(tmp_path / "cbcl" / "training-synthetic", *stripes(10, 7, (8, 8)), name="000{label}_-32_0_{index}.pgm")
    write_images(tmp_path / "cbcl" / "test", *stripes(1, 1, (8, 8)), name="other.pgm")
    assert add("MIT-CBCL", tmp_path / "cbcl").experiments["cbcl"].train_per_class == 6


def test_experiments_that_a_copy_cannot_run_keep_waiting(add, tmp_path):
    np.savez(tmp_path / "ar.npz", X=np.random.RandomState(0).randn(52, 9), y=np.arange(52) % 2)
    params = add("ar", tmp_path / "ar.npz")
    assert "ar" in params.experiments
    assert list(params.protocols["ar"].experiments) == ["ar_conv_5", "ar_conv_10"]


def test_a_failed_add_changes_nothing(add, workspace, served, tmp_path):
    add("mine", tmp_path / "faces")
    before = snapshot(workspace)
    broken = shutil.copytree(tmp_path / "faces", tmp_path / "broken")
    (broken / "c0" / "0.png").write_bytes(b"not an image")
    for arguments, message in [
        (("new", broken), r"c0/0\.png"),
        (("mine", tmp_path / "faces"), "--replace"),
        (("../up", tmp_path / "faces"), "cannot be a name"),
        (("ar",), "Ask at http"),
        (("new", served[0], "sha256:00"), "checksum"),
        (("new", f"{served[0]}.gone", served[1]), "404"),
    ]:
        with pytest.raises(RadplError, match=message):
            add(*arguments)
        assert snapshot(workspace) == before
    (workspace / "data" / "orl" / ".dvcignore").touch()  # DVC refuses one within what it tracks
    before = snapshot(workspace)
    with pytest.raises(RadplError, match="`dvc add data` failed"):
        add("mine", *served, replace=True)
    assert snapshot(workspace) == before
    (workspace / ".dvc" / "config").write_text("[nonsense")
    with pytest.raises(RadplError, match="DVC cannot open"):
        add("mine", *served, replace=True)


@pytest.mark.parametrize("change", ["added", "relabelled", "left the cache"])
def test_a_set_is_not_replaced_while_it_holds_what_dvc_cannot_restore(tiny, tmp_path, change):
    photos = tiny / "data" / "mine"
    if change == "added":
        (photos / "c0" / "new.png").write_bytes(b"the only copy")
    elif change == "relabelled":
        (photos / "c0" / "0.png").rename(photos / "c1" / "0.png")
    else:
        shutil.rmtree(tiny / ".dvc" / "cache")
    before = snapshot(tiny)
    faces = write_images(tmp_path / "faces", *stripes())
    assert "DVC has not saved data/mine/" in radpl("data", "add", "mine", faces, "--replace", cwd=tiny, status=1).stderr
    assert snapshot(tiny) == before


def test_a_replaced_set_comes_back_by_the_command_that_is_printed(tiny, tmp_path):
    before = files_digest(tiny / "data" / "mine")
    faces = write_images(tmp_path / "faces", *stripes(8, 6, (4, 4)))
    printed = radpl("data", "add", "mine", faces, "--replace", cwd=tiny).stderr
    radpl(*re.search("`radpl (data get .*) DIR`", printed)[1].split(), tmp_path / "back", cwd=tiny)
    assert files_digest(tmp_path / "back") == before


def test_a_missing_set_is_not_dropped_from_dvc(add, workspace, tmp_path):
    add("mine", write_images(tmp_path / "faces", *stripes()))
    shutil.rmtree(workspace / "data" / "mine")
    with pytest.raises(RadplError, match="dvc pull"):
        add("other", tmp_path / "faces")
