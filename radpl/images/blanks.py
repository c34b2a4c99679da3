"""Telling blank images and pure noise from pictures. Features lose this: shrunk noise looks like an average image."""

from dataclasses import replace
from functools import partial

import numpy as np

from radpl._utils.parallel import map_threads
from radpl.images.pixels import narrowed, to_grey
from radpl.images.sequence import Images, Source

#: Neighbouring pixels correlate by about 0.9 in a photograph, and by 0 in noise.
PICTURE_COHERENCE, BLANK_COHERENCE = 0.5, 0.25
SIDE = 128


def coherence(image: np.ndarray) -> float:
    """The correlation between neighbouring pixels, across or down, whichever is higher; 0 for a plain image."""
    grey = to_grey(narrowed(image))
    # Some hundred rows and columns tell as much as all.
    lines = [values[:: max(len(values) // SIDE, 1)].astype(np.float64) for values in (grey, grey.T)]
    centred = [values - values.mean() for values in lines if values.shape[1] > 1 and np.ptp(values) > 0]
    return max((float(np.mean(each[:, 1:] * each[:, :-1]) / np.mean(each**2)) for each in centred), default=0.0)


def coherences(images: Images, n_jobs: int | None) -> np.ndarray:
    return np.array(map_threads(lambda source: coherence(source.read(SIDE)), images.sources, n_jobs))


def watched(images: Images, is_blank: np.ndarray) -> Images:
    """The same images. Reading one notes in ``is_blank`` whether it is blank or noise."""

    def read(source: Source, row: int, side: int | None) -> np.ndarray:
        pixels = source.read(side)
        is_blank[row] = coherence(pixels) < BLANK_COHERENCE
        return pixels

    sources = [replace(source, read=partial(read, source, row)) for row, source in enumerate(images.sources)]
    return replace(images, sources=sources)
