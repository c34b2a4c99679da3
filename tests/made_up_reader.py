"""A made-up network whose images and texts share a space. `python -m tests.made_up_reader` is `radpl` with it."""

from dataclasses import dataclass

import numpy as np

from radpl.features.bank import CandidateRows
from radpl.features.descriptions import class_prompts
from radpl.features.extraction.extractor import Extractor, columns_of, one_by_one
from radpl.features.networks.catalog import NETWORKS
from radpl.features.networks.pretrained import Pretrained
from radpl.images.given import as_images
from radpl.images.intake import Intake
from tests.samples import stripes

WIDTH = 96
ANIMALS = np.array(["ant", "bee", "cat", "dog", "eel", "fox"])
INTAKE = Intake.fit(as_images(stripes(per_class=1)[0]), None, 1, scales_arrays=True)
#: The brightness of a picture tells its animal, in steps of this many levels.
STEP = 40


def direction(text):
    row = np.random.RandomState(list(text.encode())).randn(WIDTH)
    return row / np.linalg.norm(row)


CENTRES = np.array([direction(prompt) for prompt in class_prompts(ANIMALS)])


def _embed(image):
    noise = np.random.RandomState(image.astype(int).ravel()).randn(WIDTH)
    return (CENTRES[int(image.mean()) // STEP] + 0.05 * noise).astype(np.float32)


@dataclass(frozen=True)
class MadeUpReader(Pretrained):
    name = digest = "reader"
    trained_on = "nothing"
    default_sets = ("embed",)
    requirements = ()
    widths = property(lambda network: {"embed": WIDTH})
    text_block = "embed"

    def extractor(self, places, device=None):
        return Extractor(self.digest, columns_of(self.widths), np.asarray, lambda: one_by_one(_embed))

    def text_features(self, texts, places, device):
        """As in a real network, all texts share a large direction, so their similarities differ only a little."""
        return np.array([direction("any text") + 0.25 * direction(text) for text in texts])


def animals(per_class, seed, noise=0.3):
    """Return the blocks of some images, and the index of each one's animal."""
    indices = np.repeat(np.arange(len(ANIMALS)), per_class)
    rows = CENTRES[indices] + noise * np.random.RandomState(seed).randn(len(indices), WIDTH)
    return CandidateRows.of(rows.astype(np.float32), ["embed"], INTAKE, MadeUpReader()), indices


def pictures(n_classes, per_class):
    """Return noisy images in which the network sees the first few animals, and the animal of each."""
    indices = np.repeat(np.arange(n_classes), per_class)
    noise = np.random.RandomState(0).randint(STEP, size=(len(indices), 24, 24))
    return (STEP * indices[:, None, None] + noise).astype(np.uint8), ANIMALS[indices]


if __name__ == "__main__":
    from flows.cli import main

    NETWORKS[MadeUpReader.name] = MadeUpReader()
    main()
