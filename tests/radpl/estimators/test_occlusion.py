"""``RADPL(occlusion=True)``, on the bundled faces."""

import numpy as np
import pytest

from radpl import RADPL, RadplError, load_dataset, load_model, save_model
from radpl.datasets.catalog import write_orl
from radpl.evaluation.corruption import damaged
from radpl.features import Pixels


@pytest.fixture(scope="module")
def faces(tmp_path_factory):
    write_orl(folder := tmp_path_factory.mktemp("data") / "orl")
    orl = load_dataset(folder)
    X = Pixels(24).fit_transform(orl.images).astype(np.uint8)
    model = RADPL(occlusion=True, random_state=0).fit(X[::2], orl.target[::2])
    return model, RADPL(random_state=0).fit(X[::2], orl.target[::2]), X[1::4], orl.target[1::4]


@pytest.mark.parametrize(("kind", "level"), [("noise", 0.1), ("noise", 0.4), ("occlusion", 0.3), ("photo", 0.3)])
def test_finds_fills_and_labels_damage_without_being_told_how_much(faces, kind, level):
    model, plain, X, y = faces
    spoilt = np.stack(damaged(X.reshape(-1, 24, 24), kind, level, 0)).reshape(X.shape)
    assert model.score(spoilt, y) > max(0.85, plain.score(spoilt, y))
    mask, filled, harm = model.occlusion_mask(spoilt), model.fill_in(spoilt), np.abs(spoilt.astype(float) - X)
    assert mask[harm > 60].mean() > 0.9
    assert mask[harm == 0].mean() < 0.2
    np.testing.assert_array_equal(filled[~mask], spoilt[~mask])
    assert np.abs(filled - X)[harm > 0].mean() < harm[harm > 0].mean() / 3


def test_clean_images_are_mostly_skipped_and_blank_ones_do_no_harm(faces):
    model, plain, X, y = faces
    assert model.occlusion_mask(X).any(axis=1).mean() < 0.6
    assert model.score(X, y) >= plain.score(X, y) - 0.02
    blanks = np.array([[0], [255]]) * np.ones(X.shape[1])
    np.testing.assert_array_equal(model.fill_in(blanks), blanks)
    with pytest.raises(RadplError, match="occlusion=True"):
        plain.occlusion_mask(X)


def test_a_file_keeps_it_and_the_batch_does_not_matter(faces, tmp_path):
    model, _, X, _ = faces
    spoilt = np.stack(damaged(X[:12].reshape(-1, 24, 24), "photo", 0.3, 0)).reshape(12, -1)
    save_model(model, tmp_path / "model.radpl")
    one_by_one = [load_model(tmp_path / "model.radpl").predict(row[None])[0] for row in spoilt]
    assert one_by_one == model.predict(spoilt).tolist()


def test_a_photograph_covers_its_share_of_any_image_and_refuses_rows():
    for image in (np.zeros((30, 50), np.uint8), np.zeros((40, 40, 3), np.uint8), np.eye(40) * -1):
        is_changed = np.atleast_3d(damaged([image], "photo", 0.4, 0)[0] != image).any(axis=2)
        assert is_changed.mean() == pytest.approx(0.4, abs=0.04)
    with pytest.raises(RadplError, match="only cover images"):
        damaged(np.ones((3, 10)), "photo", 0.4, 0)
