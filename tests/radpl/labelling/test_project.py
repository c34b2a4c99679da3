"""Real image files, from reading them to what the person takes away."""

import shutil
from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from sklearn.pipeline import make_pipeline

from radpl import AutoRADPL, KernelRADPL, RadplError, load_model
from radpl.datasets import load_dataset
from radpl.datasets.options import ReadOptions
from radpl.features import Crop
from radpl.labelling.image_folder import ImageFolder
from radpl.labelling.project import Project
from radpl.labelling.starting_model import StartingModel
from radpl.model import Model
from tests.samples import blobs, stripes, write_images

NAMES = ["fox/cub", "7", "roe deer"]
IMAGES, CLASSES = stripes(3, 4)
#: The first two images of each class.
LABELS = {row: NAMES[row // 4] for row in range(12) if row % 4 < 2}


@pytest.fixture
def photos(tmp_path):
    return write_images(tmp_path / "photos", IMAGES, CLASSES, "{index}.png")


@pytest.fixture
def opened(tiny_dinov2):
    return lambda path, labels=None, start=None: Project.opened(
        ImageFolder.listed(path, ReadOptions()), labels, tiny_dinov2, start
    )


def label(project, labels):
    list(project.batches)
    for row, name in labels.items():
        project.session.label([row], name)
    project.learner.catch_up()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_read_back(dataset):
    assert len(dataset) == 12
    assert sorted(dataset.target[~dataset.is_guess]) == sorted(LABELS.values())


@pytest.mark.parametrize("is_zipped", [False, True])
def test_the_file_is_read_as_a_set_from_anywhere_with_its_guesses_marked(photos, opened, tmp_path, is_zipped):
    before = contents(photos)
    if is_zipped:
        shutil.make_archive(photos, "zip", photos)
    with opened(photos.with_suffix(".zip") if is_zipped else photos) as project:
        label(project, LABELS)
    assert_read_back(load_dataset(tmp_path / "photos-labels.csv"))
    assert contents(photos) == before


def test_the_file_is_a_label_table_of_its_folder(photos, opened, tmp_path):
    with opened(photos, tmp_path / "elsewhere" / "mine.csv") as project:
        label(project, LABELS)
    assert_read_back(load_dataset(photos, label_table=str(tmp_path / "elsewhere" / "mine.csv")))


def test_a_folder_of_the_same_name_in_the_working_directory_is_not_taken(photos, opened, tmp_path, monkeypatch):
    with opened(photos) as project:
        label(project, LABELS)
    monkeypatch.chdir(write_images(tmp_path / "other" / "photos", IMAGES[::-1], CLASSES, "{index}.png").parent)
    assert load_dataset(tmp_path / "photos-labels.csv").sources == (str(photos),)


def test_an_archives_file_labels_it_packed_or_unpacked(photos, opened, tmp_path):
    shutil.make_archive(photos, "zip", photos)
    with opened(photos.with_suffix(".zip")) as project:
        label(project, LABELS)
    for path in (photos.with_suffix(".zip"), photos):
        assert_read_back(load_dataset(path, label_table=str(tmp_path / "photos-labels.csv")))


def test_the_saved_model_leaves_out_a_file_that_is_in_two_classes(photos, opened):
    shutil.copy(photos / "0.png", photos / "11.png")
    with opened(photos) as project:
        path = project.outputs.save_model(LABELS | {2: NAMES[0], 11: NAMES[2]})
    assert sorted(Model.of(load_model(path)).trained_on.names) == [f"{row}.png" for row in (1, 2, 4, 5, 8, 9)]


def test_what_a_starting_model_crops_off_is_not_learned(opened, tmp_path):
    barred = IMAGES.copy()
    barred[1] = barred[0]
    barred[1, -8:] = 255
    photos = write_images(tmp_path / "photos", barred, CLASSES, "{index}.png")
    earlier = make_pipeline(Crop(bottom=8), AutoRADPL(candidates=["pixels"])).fit(list(IMAGES), CLASSES)
    with opened(photos, start=StartingModel(Model.of(earlier))) as project:
        list(project.batches)
        plain, with_bar = project.session.store.select([0, 1], ["pixels", "colours", "embed"])
        path = project.outputs.save_model(LABELS)
    np.testing.assert_allclose(plain, with_bar, atol=1e-3)
    assert [stage.bottom for stage in Model.of(load_model(path)).stages] == [8]


def test_sorted_copies_keep_guesses_apart_and_replace_nothing(photos, opened, tmp_path):
    (tmp_path / "photos-sorted").mkdir()
    with opened(photos) as project:
        label(project, LABELS)
        guesses = {row: guess.name for row, guess in project.session.open_guesses().items()}
        with_guesses = project.outputs.sort(list(range(12)), LABELS, guesses)
        without = project.outputs.sort(list(range(12)), LABELS, {})
    assert with_guesses == tmp_path / "photos-sorted (2)"
    assert_read_back(load_dataset(with_guesses))
    assert load_dataset(without).is_guess is None
    assert len(list(without.glob("_radpl_rejected/*"))) == 6


def test_the_saved_model_knows_the_persons_labels_and_lies_outside_the_images(photos, opened, tmp_path):
    (tmp_path / "photos.radpl").write_text("mine")
    with opened(photos, photos / "labels.csv") as project:
        with pytest.raises(RadplError, match="two classes"):
            project.outputs.save_model({0: "fox"})
        path = project.outputs.save_model(LABELS)
    assert path == tmp_path / "photos (2).radpl"
    model = Model.of(load_model(path))
    assert model.trained_on.labels == list(LABELS.values())
    assert model.predict(list(IMAGES[:2])).tolist() == NAMES[:1] * 2


def test_damaged_files_are_never_shown(photos, opened):
    (photos / "0.png").write_bytes((photos / "0.png").read_bytes()[:100])
    (photos / "1.png").write_bytes(b"")
    with opened(photos) as project:
        label(project, {})
        assert sorted(project.session.grid().rows) == list(range(2, 12))


def test_every_format_reaches_the_browser_as_an_upright_jpeg(tmp_path, opened):
    import pillow_heif

    (folder := tmp_path / "photos").mkdir()
    picture, turned = Image.fromarray(IMAGES[0]), Image.Exif()
    turned[0x0112] = 6
    pillow_heif.from_pillow(picture.convert("RGB")).save(folder / "a.heic", enc_params={"preset": "ultrafast"})
    Image.fromarray(IMAGES[0].astype(np.uint16) * 257).save(folder / "b.tif")
    picture.rotate(90, expand=True).save(folder / "c.jpg", exif=turned)
    with opened(folder) as project:
        label(project, {})
        for row in range(3):
            shown = Image.open(BytesIO(project.images.jpeg(row, 100, project.session.store.scale)))
            assert shown.format == "JPEG"
            assert np.abs(np.asarray(shown.convert("L"), float) - IMAGES[0]).mean() < 12


def test_a_starting_model_guesses_at_once_and_its_renamed_class_stays_away(photos, opened):
    earlier = AutoRADPL(candidates=["pixels"]).fit(list(stripes(3, 4, seed=1)[0]), np.array(NAMES)[CLASSES])
    with opened(photos, start=StartingModel(Model.of(earlier))) as project:
        session = project.session
        label(project, {})
        assert session.grid().guesses == {row: NAMES[row // 4] for row in range(12)}
        label(project, dict.fromkeys(range(3), NAMES[0]))
        assert project.learner.model.classifier.classes_.tolist() == sorted(NAMES)
        session.rename(NAMES[0], "fox")
        project.learner.catch_up()
        assert sorted(session.classes()) == ["7", "fox", "roe deer"]
        assert NAMES[0] not in session.file.path.read_text()


def test_a_model_of_rows_cannot_start():
    with pytest.raises(RadplError, match="rows of numbers"):
        StartingModel(Model.of(KernelRADPL().fit(*blobs(3, 4))))


def test_a_failure_in_the_background_is_reported_and_labelling_goes_on(photos, tmp_path):
    with Project.opened(ImageFolder.listed(photos, ReadOptions()), None, tmp_path / "gone") as project:
        with project.working():
            pass
        assert "gone" in project.session.problems["reading"]
        assert len(project.session.grid().rows) == 12
