"""Images in every form come to one scale, whichever other images they are given with."""

import pickle
import threading
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_sample_image
from sklearn.pipeline import make_pipeline

from radpl import AutoRADPL, KernelRADPL, RadplError, load_dataset, load_model, save_model
from radpl.datasets import load_unlabelled
from radpl.features import Candidates, Convolutional, Illumination, Pixels, SpatialPyramid
from radpl.images import given
from radpl.images.pixels import resize, to_grey
from tests.radpl.estimators.test_auto import tinted
from tests.samples import stripes, write_images

IMAGES, LABELS = stripes()
PHOTO = resize(load_sample_image("china.jpg"), (48, 64))
TURNED = Image.Exif()
TURNED[0x0112] = 6


@pytest.fixture(scope="module")
def auto():
    return AutoRADPL(candidates=["gradients", "colours"], random_state=0).fit(*tinted(6))


def encoded(image, format="PNG", **options):
    image.save(stream := BytesIO(), format, **options)
    return stream.getvalue()


FILES = {
    "palette": encoded(Image.fromarray(PHOTO), "GIF"),
    "alpha": encoded(Image.fromarray(np.dstack([PHOTO, PHOTO[..., 0]]))),
    "turned": encoded(Image.fromarray(PHOTO), "JPEG", exif=TURNED),
    "cmyk": encoded(Image.fromarray(PHOTO).convert("CMYK"), "JPEG"),
    "16 bits": encoded(Image.fromarray(PHOTO[..., 0].astype(np.uint16) * 257)),
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_every_form_of_an_image_gives_the_pixels_of_its_file(content, tmp_path):
    (path := tmp_path / "image").write_bytes(content)
    stage = Pixels(12, colour=True).fit([PHOTO])
    expected = stage.transform(load_unlabelled(path).images)
    for form in (Image.open(BytesIO(content)), path, str(path), content):
        for given_as in (form, [form], (each for each in [form])):
            np.testing.assert_array_equal(stage.transform(given_as), expected)
    assert 50 < expected.mean() < 250


def test_paths_and_generators_train_the_model_of_their_arrays(tmp_path):
    paths = sorted(write_images(tmp_path, IMAGES, LABELS).rglob("*.png"), key=lambda path: int(path.stem))
    for model in (AutoRADPL(candidates=["pixels"]), make_pipeline(Illumination(), Pixels(8), KernelRADPL())):
        expected = model.fit(IMAGES, LABELS).decision_function(IMAGES)
        for form in (paths, map(Image.open, paths)):
            np.testing.assert_array_equal(model.fit(form, LABELS).decision_function(iter(paths)), expected)


def test_what_is_no_image_is_named(auto, tmp_path):
    (tmp_path / "cut.png").write_bytes(FILES["alpha"][:200])
    with Image.open(tmp_path / "cut.png") as closed:
        pass
    for bad, message in [
        ([tmp_path / "absent.png"], r"absent\.png': No such file"),
        (tmp_path, "it is a folder; load_dataset"),
        ([tmp_path / "cut.png"], r"cut\.png': it is truncated"),
        ([FILES["alpha"], b"words"], "'input 2': it is not an image"),
        ([closed], "'input 1': its file was closed"),
        ([], "no images"),
        (iter([]), "no images"),
    ]:
        with pytest.raises(RadplError, match=message):
            auto.predict(bad)


@pytest.mark.parametrize(
    "image",
    [
        PHOTO,
        list(PHOTO),
        np.dstack([PHOTO, PHOTO[..., 0]]),
        PHOTO.transpose(2, 0, 1) / 255,
        to_grey(PHOTO),  # as wide as a square of 8×8
        to_grey(PHOTO).tolist(),
        to_grey(resize(PHOTO, (400, 24 * 24))),  # as wide as the training images have pixels
        to_grey(resize(PHOTO, (24, 24))),
        to_grey(resize(PHOTO, (40, 50))),
        np.random.RandomState(0).rand(30, 100),
    ],
    ids=lambda image: f"{type(image).__name__} {np.shape(image)}",
)
def test_one_array_never_gets_a_label_for_each_row(auto, image):
    with pytest.raises(RadplError, match="one image"):
        auto.predict(image)


def test_three_grey_images_are_labelled_with_a_warning_where_they_could_be_one_in_colour(auto):
    three = stripes(per_class=1)[0]
    with pytest.warns(UserWarning, match="channels first"):
        assert auto.predict(three).tolist() == auto.predict(list(three)).tolist()


@pytest.mark.parametrize("side", [8, 24, 32])
def test_rows_of_pixels_are_not_taken_for_one_image(auto, side):
    rng, photo = np.random.RandomState(0), to_grey(load_sample_image("flower.jpg"))
    # Frames of one shot, which change as little from row to row as the lines of one image do.
    frames = np.stack([resize(photo[100:300, left : left + 200], (side, side)) for left in range(150, 250)])
    for images in (frames, rng.permutation(frames)[:2]):
        np.testing.assert_array_equal(auto.residuals(images.reshape(len(images), -1)), auto.residuals(images))


@pytest.mark.parametrize("stage", [Candidates(["pixels"]), SpatialPyramid(4, levels=1), Convolutional()], ids=repr)
def test_floats_are_the_same_image_from_0_to_1_and_a_little_beyond(stage):
    image = (IMAGES[0] / IMAGES[0].max() * 255).astype(np.uint8)
    for training in (IMAGES, IMAGES / 255, IMAGES.astype(float)):
        expected = stage.fit(training).transform([image])[0]
        for form in (image / 255, image / 255 * 1.01, image / 255 * 1.02 - 0.01, image.astype(float)):
            assert np.linalg.norm(stage.transform([form])[0] - expected) < 0.1 * np.linalg.norm(expected)


def test_linear_stages_leave_a_callers_arrays_on_their_own_scale():
    np.testing.assert_allclose(Pixels(None).fit_transform(IMAGES / 255), IMAGES.reshape(18, -1) / 255, rtol=1e-6)


@pytest.mark.parametrize(
    ("dtype", "white", "name"),
    [(np.uint16, 65535, "{}.png"), (np.float32, 4095, "{}.tif"), (np.uint16, 65535, "set.npz")],
)
def test_a_deep_image_is_on_the_scale_of_training_whichever_images_come_with_it(tmp_path, dtype, white, name):
    def stored(folder, images, labels):
        deep = (images * (white / 255)).astype(dtype)
        if name.endswith("npz"):
            np.savez(path := tmp_path / f"{folder}.npz", X=deep, y=labels)
            return load_dataset(path).images
        return load_unlabelled(write_images(tmp_path / folder, deep, labels, name.format("{index}"))).images

    dark = IMAGES // 14 if white == 4095 else IMAGES // 17 + 1  # by themselves they pass for fewer bits
    training, together, alone = stored("train", IMAGES, LABELS), np.vstack([dark[:2], IMAGES]), dark[:2]
    save_model(Candidates(["pixels"]).fit(training[::2]), tmp_path / "stage")
    stage, expected = load_model(tmp_path / "stage"), Candidates(["pixels"]).fit_transform(alone)
    for images in (stored("alone", alone, [0, 1]), stored("together", together, [0, 1, *LABELS])):
        np.testing.assert_allclose(stage.transform(images)[:2], expected, atol=1.01)
    # What the loader has scaled is not scaled again.
    np.testing.assert_allclose(stage.transform([training[0]]), stage.transform(IMAGES[:1]), atol=1.01)


def test_a_model_that_has_seen_no_deep_image_judges_each_by_itself(tmp_path):
    deep = [IMAGES[0].astype(np.uint16) * 16, IMAGES[1].astype(np.uint16) * 257]
    images = load_unlabelled(write_images(tmp_path, deep, [0, 0])).images
    stage = Pixels(8).fit(IMAGES)
    np.testing.assert_allclose(stage.transform(images), stage.transform(IMAGES[:2]), atol=1.5)
    assert pickle.loads(pickle.dumps(stage)).transform(images[:1]).tolist() == stage.transform(images)[:1].tolist()


def test_deep_files_are_scaled_for_a_model_of_wide_bytes_and_for_one_of_format_1():
    deep = [encoded(Image.fromarray(image.astype(np.uint16) * 257)) for image in IMAGES[:2]]
    old = load_model(Path(__file__).parents[2] / "stored" / "auto-colours.radpl")
    for model in (old, AutoRADPL(candidates=["colours"]).fit(IMAGES.astype(int), LABELS)):
        np.testing.assert_allclose(model.residuals(deep), model.residuals(IMAGES[:2]), atol=1e-6)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_scores_decode_each_file_once_and_on_no_more_threads_than_n_jobs(auto, monkeypatch, n_jobs):
    decode, threads = given.decode, []
    monkeypatch.setattr(given, "decode", lambda *what: threads.append(threading.current_thread()) or decode(*what))
    model = pickle.loads(pickle.dumps(auto)).set_params(n_jobs=n_jobs)
    familiarity = model.score_samples([FILES["palette"]] * 39 + [encoded(Image.new("RGB", (30, 30), "red"))])
    assert len(threads) == 40
    assert familiarity[-1] == 0
    assert (set(threads) == {threading.current_thread()}) == (n_jobs == 1)
