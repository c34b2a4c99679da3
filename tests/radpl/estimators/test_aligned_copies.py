"""Versions of one photograph and frames of a burst: finding them, and holding them out together."""

import numpy as np
import pytest
from PIL import Image, ImageEnhance
from scipy.ndimage import gaussian_filter

from radpl import RADPL, AutoRADPL
from radpl.evaluation.findings import held_out_accuracy
from radpl.evaluation.splits import PerClassSplit
from radpl.features.near_copies import image_copies
from radpl.features.samples import Samples
from radpl.model.training import Recipe, train
from radpl.solvers import aligned_copies
from radpl.solvers.copies import as_groups
from tests.samples import scenes, stripes, textures

EDITS = {
    "mirrored": lambda image: image.transpose(Image.Transpose.FLIP_LEFT_RIGHT),
    "turned": lambda image: image.rotate(90),
    "tilted": lambda image: image.rotate(13, Image.Resampling.BILINEAR),
    "cropped": lambda image: image.crop((4, 14, 82, 92)),
    "narrowed": lambda image: image.crop((12, 0, 84, 96)),
    "darker": lambda image: ImageEnhance.Brightness(image).enhance(0.6),
    "all": lambda image: image.transpose(Image.Transpose.TRANSPOSE).crop((6, 2, 92, 88)).resize((120, 90)),
}


def versions(count, names):
    """Each scene with its edited versions, under labels that mean nothing; and the scene that each came from."""
    images = [each for scene in scenes(count) for each in (scene, *(EDITS[name](scene) for name in names))]
    sources = np.repeat(np.arange(count), 1 + len(names))
    return images, sources % 3, sources


def bursts(count, frames, seed=0):
    """Frames that drift over fields of fine texture, whose grain tells the class."""
    rng, images = np.random.RandomState(seed), []
    for scene in range(count):
        field = gaussian_filter(rng.randn(110, 110), [1.5, (1, 4), (4, 1)][scene % 3])
        field = (128 + 40 * field / field.std()).clip(0, 255).astype(np.uint8)
        images += [field[top : top + 96, left : left + 96] for top, left in rng.randint(12, size=(frames, 2))]
    sources = np.repeat(np.arange(count), frames)
    return images, sources % 3, sources


@pytest.mark.parametrize("name", EDITS)
def test_an_edited_version_joins_its_photograph_and_no_other(name):
    images, labels, sources = versions(12, [name])
    np.testing.assert_array_equal(image_copies(images, labels), as_groups(sources))


def test_versions_are_found_where_they_are_most_of_a_class():
    images, labels, sources = versions(6, list(EDITS))
    np.testing.assert_array_equal(image_copies(images, labels), as_groups(sources))


def test_a_class_of_one_photograph_and_its_mirror_image_is_one_group():
    images, labels, sources = versions(3, ["mirrored"])
    np.testing.assert_array_equal(image_copies(images, labels), as_groups(sources))


def test_a_large_class_is_searched_through_a_shortlist(monkeypatch):
    monkeypatch.setattr(aligned_copies, "SHORTLIST", 16)
    images, labels, sources = versions(20, ["mirrored", "turned"])
    np.testing.assert_array_equal(image_copies(images, 0 * labels), as_groups(sources))


@pytest.mark.parametrize("pictures", [textures(), stripes(), ([np.zeros((1, 1), np.uint8)] * 12, np.arange(12) % 3)])
def test_images_that_share_only_the_pattern_of_their_class_are_no_copies(pictures):
    images, labels = pictures
    np.testing.assert_array_equal(image_copies(images, labels), np.arange(len(labels)))


@pytest.mark.parametrize(
    "recipe", [Recipe(AutoRADPL(candidates=["colours"])), Recipe(RADPL(probability=True), [{"pixels": {"size": 8}}])]
)
def test_the_held_out_accuracy_sees_through_versions(recipe):
    images, labels, _ = versions(36, ["mirrored", "turned"])
    accuracy = held_out_accuracy(train(Samples(images, labels), recipe))
    assert accuracy.n_independent == 36
    assert accuracy.is_near_chance


def test_a_split_keeps_versions_on_one_side():
    images, labels, sources = versions(12, ["turned", "cropped"])
    for train_rows, test_rows in PerClassSplit(n_splits=3, train_per_class=0.5).split(images, labels):
        assert set(sources[train_rows]).isdisjoint(sources[test_rows])


def test_bursts_of_textures_do_not_make_new_scenes_look_unknown():
    images, labels, sources = bursts(24, frames=3)
    model = AutoRADPL(candidates=["pixels"]).fit(images, labels)
    np.testing.assert_array_equal(model.near_copies_, as_groups(sources))
    assert np.mean(model.score_samples(bursts(60, frames=1, seed=1)[0]) < 0.05) < 0.15
