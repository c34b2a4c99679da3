"""Heat maps for a label, from every kind of model that gives them."""

import numpy as np
import pytest
from PIL import Image
from sklearn.pipeline import make_pipeline

from radpl import RADPL, AutoRADPL, KernelRADPL, RadplError, load_model, save_model
from radpl.baselines import DPL, Ridge
from radpl.features import LDA, PCA, Candidates, Crop, Embedding, Illumination, Pixels, RandomFaces
from radpl.model import Model
from radpl.solvers.margins import margin_weights
from tests.samples import MARKS, marked, peaks_on_mark

IMAGES, LABELS = marked()
NEW, NEW_LABELS = marked(1, seed=1)


def fitted(*steps):
    return Model.of(make_pipeline(*steps).fit(IMAGES, LABELS))


@pytest.fixture(scope="module")
def plain():
    return AutoRADPL(candidates=["pixels"]).fit(IMAGES, np.array(["a", "b", "c"])[LABELS])


@pytest.mark.parametrize("name", ["gradients", "illumination", "pixels", "colours"])
def test_a_set_without_a_network_points_at_the_mark(name):
    maps = AutoRADPL(candidates=[name]).fit(IMAGES, LABELS).heat_maps(NEW)
    assert all(map(peaks_on_mark, maps, NEW_LABELS))


@pytest.mark.parametrize(
    "steps",
    [
        [Pixels((12, 16), colour=True), RADPL()],
        [Pixels(16, colour=True), DPL()],
        [Pixels(16, colour=True), PCA(10), KernelRADPL()],
        [Pixels(16, colour=True), PCA(10, centre=True), LDA(), KernelRADPL()],
        [Illumination(), Pixels(16), KernelRADPL()],
        [Candidates(["colours", "pixels"]), KernelRADPL()],
        [Crop(top=2, left=3, right=0.05), AutoRADPL(candidates=["pixels"])],
    ],
    ids=lambda steps: "-".join(type(step).__name__ for step in steps),
)
def test_a_loaded_pipeline_points_at_the_mark(steps, tmp_path):
    save_model(fitted(*steps), tmp_path / "model.radpl")
    maps = load_model(tmp_path / "model.radpl").heat_maps(NEW)
    assert [heat.shape for heat in maps] == [(48, 64)] * 3
    assert all(map(peaks_on_mark, maps, NEW_LABELS))


@pytest.mark.parametrize("name", ["embed", "textures", "parts"])
def test_dinov2s_patches_share_out_all_that_a_set_adds_to_the_margin(name, tiny_dinov2):
    model = AutoRADPL(candidates=[name], network=tiny_dinov2).fit(IMAGES[::2], LABELS[::2])
    margin = model._margin(model._rows(NEW).astype(float), margin_weights(NEW_LABELS, 3))
    maps = model.heat_maps(NEW, NEW_LABELS)
    np.testing.assert_allclose(np.mean(maps, axis=(1, 2)), margin.effects.sum(axis=1), rtol=0.05)


def test_dinov2_points_at_the_mark_as_a_stage_too(tiny_dinov2):
    maps = fitted(Embedding(tiny_dinov2, size=(84, 112), output="textures"), KernelRADPL()).heat_maps(NEW)
    assert all(map(peaks_on_mark, maps, NEW_LABELS))


@pytest.mark.slow
@pytest.mark.parametrize(
    "steps",
    [
        *([AutoRADPL(candidates=[name], network="efficientnet-lite0")] for name in ("embed", "textures", "parts")),
        [Embedding("efficientnet-lite0"), KernelRADPL()],
    ],
    ids=["embed", "textures", "parts", "stage"],
)
def test_efficientnet_is_hotter_on_the_mark_than_elsewhere(steps):
    for heat, label in zip(fitted(*steps).heat_maps(NEW), NEW_LABELS, strict=True):
        assert heat[MARKS[label]].mean() > np.quantile(heat, 0.75)


def test_covering_the_hottest_regions_lowers_the_margin_most(plain):
    def margin(image):
        scores = plain.decision_function([image])[0]
        return scores[0] - scores[1:].max()

    image, (heat,) = NEW[0], plain.heat_maps(NEW[:1])
    hot, other = (np.where((each > np.quantile(each, 0.9))[..., None], 125, image) for each in (heat, heat[::-1, ::-1]))
    assert margin(hot) < 0.3 * margin(image)
    assert margin(other) > 0.8 * margin(image)


def test_each_label_has_its_own_map(plain):
    both = NEW[0].copy()
    both[MARKS[1]] = NEW[1][MARKS[1]]
    first, second = plain.heat_maps([both, both], ["a", "b"])
    assert peaks_on_mark(first, 0)
    assert peaks_on_mark(second, 1)
    np.testing.assert_allclose(plain.heat_maps([both], "b")[0], second, atol=1e-5)


def test_the_default_label_is_the_predicted_one(plain):
    np.testing.assert_array_equal(plain.heat_maps(NEW), plain.heat_maps(NEW, plain.predict(NEW)))


def test_a_map_has_the_upright_size_of_its_image_in_any_form(plain, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(NEW[0]).resize((1000, 600)).save(tmp_path / "turned.jpg", exif=exif)
    given = [tmp_path / "turned.jpg", Image.fromarray(NEW[0]), NEW[0, :5, :9, 0], NEW[0] / 255]
    maps = plain.heat_maps(iter(given))
    assert [heat.shape for heat in maps] == [(1000, 600), (48, 64), (5, 9), (48, 64)]
    assert {heat.dtype for heat in maps} == {np.dtype(np.float32)}


@pytest.mark.parametrize(("label", "message"), [("z", "no class 'z'"), (["a"], "3 images, but 1 labels")])
def test_a_wrong_label_is_refused(plain, label, message):
    with pytest.raises(RadplError, match=message):
        plain.heat_maps(NEW, label)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([RandomFaces(20), RADPL()], "random_faces.*cannot be traced back"),
        ([Pixels(8), Ridge()], "Ridge gives no heat maps"),
        ([Pixels(8), RADPL(occlusion=True)], "occlusion=True gives no heat maps"),
    ],
)
def test_a_model_without_maps_says_why(steps, message):
    with pytest.raises(RadplError, match=message):
        fitted(*steps).heat_maps(NEW)


@pytest.mark.parametrize("model", [RADPL(), AutoRADPL()])
def test_a_model_of_rows_says_that_it_has_no_maps(model):
    with pytest.raises(RadplError, match="fitted on rows"):
        model.fit(IMAGES[:, ::8, ::8].reshape(len(IMAGES), -1), LABELS).heat_maps(NEW)
