"""`predict --heat-maps`, the maps on the pages, and `fit --crop`."""

import re
import shutil
from base64 import b64decode
from io import BytesIO

import numpy as np
import pytest
from PIL import Image

from flows.cli.crop import crop_step
from radpl import RadplError, load_model
from radpl.model import Model
from radpl.report import predictions
from radpl.serving.served_model import ServedModel
from tests.flows.support import radpl
from tests.samples import marked, peaks_on_mark, write_images

PLAIN = ["--auto", "--set", "candidates=[pixels]"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    write_images(folder / "train", *marked())
    write_images(folder / "new", *marked(1, seed=1), name="c{label}/photo.png")
    radpl("fit", "train", "-o", "m.radpl", "--report", "train.html", *PLAIN, cwd=folder)
    return folder


@pytest.fixture
def folder(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "copy")


def heat_in(file):
    """The red and yellow of a picture, which grey has none of."""
    picture = np.asarray(Image.open(file), int)
    return picture[..., 0] + picture[..., 1] - 2 * picture[..., 2]


def pictures(page, title):
    found = re.findall(rf'title="{title}[^>]*><img src="data:image/jpeg;base64,([^"]*)', page.read_text())
    return [BytesIO(b64decode(each)) for each in found]


def files_in(root):
    return sorted(str(path.relative_to(root)) for path in root.rglob("*") if path.is_file())


@pytest.mark.parametrize("kind", [None, "zip", "gztar"])
def test_each_image_gets_a_picture_under_its_own_path_and_on_the_page(folder, kind):
    source = shutil.make_archive(folder / "new", kind, folder / "new") if kind else "new"
    radpl("predict", "m.radpl", source, "--heat-maps", "maps", "--report", "new.html", cwd=folder)
    assert files_in(folder / "maps") == ["c0/photo.png", "c1/photo.png", "c2/photo.png"]
    assert all(peaks_on_mark(heat_in(folder / f"maps/c{label}/photo.png"), label) for label in range(3))
    assert len(pictures(folder / "new.html", "Heat map of")) == 3


def test_a_second_run_replaces_its_own_maps_and_no_other_file(folder):
    (folder / "maps/c0").mkdir(parents=True)
    mine = shutil.copy(folder / "new/c0/photo.png", folder / "maps/c0")
    for _ in range(2):
        radpl("predict", "m.radpl", "new", "--heat-maps", "maps", cwd=folder)
    assert files_in(folder / "maps") == ["c0/photo (2).png", "c0/photo.png", "c1/photo.png", "c2/photo.png"]
    np.testing.assert_array_equal(Image.open(mine), Image.open(folder / "new/c0/photo.png"))


def test_images_of_one_name_and_the_images_of_an_array_each_get_a_file(folder):
    np.save(folder / "stack.npy", marked(1)[0])
    radpl("predict", "m.radpl", "new/c0/photo.png", "new/c1", "stack.npy", "--heat-maps", "maps", cwd=folder)
    assert files_in(folder / "maps")[:2] == ["photo (2).png", "photo.png"]
    assert len(files_in(folder / "maps/stack")) == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--heat-maps", "new/maps"], "lies within new"),
        (["--heat-maps", "m.radpl"], "is a file"),
        (["--heat-maps", "sorted/maps", "--sort-into", "sorted"], "lies within sorted"),
    ],
)
def test_maps_are_not_written_among_images_or_over_a_file(folder, flags, message):
    assert message in radpl("predict", "m.radpl", "new", *flags, cwd=folder, status=1).stderr


def test_the_training_page_has_each_classs_mean_map(trained):
    maps = [heat_in(each) for each in pictures(trained / "train.html", "Mean heat map")]
    assert [peaks_on_mark(heat, label) for label, heat in enumerate(maps)] == [True] * 3


def test_the_page_maps_only_the_images_that_it_shows(folder, monkeypatch):
    mapped, heat_maps = [], Model.heat_maps
    monkeypatch.setattr(Model, "heat_maps", lambda *given: mapped.append(len(given[1])) or heat_maps(*given))
    for name in ("MAX_DOUBTFUL", "MAX_CONFIDENT", "MIN_PER_CLASS"):
        monkeypatch.setattr(predictions, name, 1)
    radpl("predict", "m.radpl", "train", "new", "--report", "new.html", cwd=folder)
    assert sum(mapped) == len(pictures(folder / "new.html", "Heat map of")) <= 4


def test_without_maps_the_pages_say_why_and_the_flag_is_refused(folder):
    radpl("fit", "train", "-o", "m.radpl", "--features", "random_faces:20", "--report", "train.html", cwd=folder)
    radpl("predict", "m.radpl", "new", "--report", "new.html", cwd=folder)
    assert "cannot be traced back" in (folder / "train.html").read_text()
    assert "cannot be traced back" in (folder / "new.html").read_text()
    assert (
        "m.radpl: the features random_faces"
        in radpl("predict", "m.radpl", "new", "--heat-maps", "maps", cwd=folder, status=1).stderr
    )
    assert not (folder / "maps").exists()


@pytest.mark.parametrize("method", [PLAIN, ["--method", "radpl"]], ids=["auto", "linear"])
def test_the_model_keeps_its_crop_wherever_it_predicts(tmp_path, method):
    def with_bars(images, labels):
        bars = np.repeat(255 * np.eye(3, dtype=np.uint8)[labels], 48, axis=0).reshape(-1, 48, 1, 3)
        return np.concatenate([bars.repeat(64, axis=2), images], axis=1)

    (images, labels), (new, new_labels) = marked(), marked(1, seed=1)
    misleading = with_bars(new, np.roll(new_labels, 1))
    write_images(tmp_path / "train", with_bars(images, labels), labels)
    write_images(tmp_path / "new", misleading, new_labels)
    printed = radpl("fit", "train", "-o", "m.radpl", "--crop", "top=50%", *method, cwd=tmp_path)
    assert "crop(top=0.5)" in printed.stdout

    files = [path.read_bytes() for path in sorted(tmp_path.glob("new/*/*"))]
    assert ServedModel(str(tmp_path / "m.radpl")).predict(files).tolist() == ["c0", "c1", "c2"]
    assert "100.0%" in radpl("score", "m.radpl", "new", cwd=tmp_path).stdout
    (heat,) = load_model(tmp_path / "m.radpl").heat_maps(misleading[:1])
    assert heat.shape == (96, 64)
    assert (
        "the stage crop (Crop) cannot be exported"
        in radpl("export", "m.radpl", "m.onnx", cwd=tmp_path, status=1).stderr
    )


@pytest.mark.parametrize(
    ("text", "margins"),
    [
        ("5%", {"top": 0.05, "right": 0.05, "bottom": 0.05, "left": 0.05}),
        ("bottom=0.1, left = 24", {"bottom": 0.1, "left": 24}),
        ("top=1%,right=1px", {"top": 0.01, "right": 1}),
    ],
)
def test_a_crop_is_given_in_per_cent_fractions_or_pixels(text, margins):
    assert crop_step(text) == {"crop": margins}


@pytest.mark.parametrize("text", ["", "wide", "botom=3", "1,2,3,4", "50%", "top=100%", "top=-2", "nan", "inf"])
def test_a_crop_that_means_nothing_is_refused(text):
    with pytest.raises(RadplError, match="--crop: "):
        crop_step(text)
