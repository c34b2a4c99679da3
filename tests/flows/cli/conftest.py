"""Folders of images for the tests of the commands."""

import numpy as np
import pytest

from tests.flows.support import (
    radpl,
)
from tests.samples import stripes, textures, write_images

PIXELS = ("--auto", "--set", "candidates=pixels")


@pytest.fixture
def folder(tmp_path):
    write_images(tmp_path / "photos", *stripes(per_class=10))
    noise = np.random.RandomState(0).randint(0, 256, (60, 50), np.uint8)
    images = [stripes(seed=1)[0][0], noise, 0 * noise, stripes(n_classes=6)[0][6]]
    write_images(tmp_path / "new", images, ["known", "noise", "black", "unknown"], name="{index}-{label}.png")
    return tmp_path


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Labelled images, a model of them, and `pile`: unlabelled images named after their class, and a black one."""
    monkeypatch.chdir(tmp_path)
    write_images(tmp_path / "labelled", *textures(per_class=8))
    images, labels = textures(seed=1)
    write_images(tmp_path / "pile", [*images, 0 * images[0]], [*labels, "x"], name="c{label}-{index}.png")
    radpl("fit", "labelled", "-o", "m.radpl", *PIXELS)
    return tmp_path
