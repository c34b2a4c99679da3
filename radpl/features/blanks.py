"""Telling blank images and pure noise from pictures. Features lose this: shrunk noise looks like an average image."""

from collections.abc import Sequence

import numpy as np

from radpl._utils.imaging import checked_image, evenly, reduced, to_grey
from radpl._utils.parallel import map_threads

#: Neighbouring pixels correlate by about 0.9 in a photograph, and by 0 in noise.
PICTURE_COHERENCE, BLANK_COHERENCE = 0.5, 0.25
SIDE, JUDGED_IMAGES = 128, 20


def coherence(image: np.ndarray) -> float:
    """The correlation between neighbouring pixels, across or down, whichever is higher; 0 for a plain image."""
    grey = to_grey(checked_image(image))
    # Some hundred rows and columns tell as much as all.
    lines = [values[:: max(len(values) // SIDE, 1)].astype(np.float64) for values in (grey, grey.T)]
    centred = [values - values.mean() for values in lines if values.shape[1] > 1 and np.ptp(values) > 0]
    return max((float(np.mean(each[:, 1:] * each[:, :-1]) / np.mean(each**2)) for each in centred), default=0.0)


def are_pictures(images: Sequence[np.ndarray]) -> bool:
    """Whether nearly all of a training set is far from noise. If not, noise is nothing to reject in a new image."""
    return bool(np.quantile(_coherences(evenly(images, JUDGED_IMAGES)), 0.1) > PICTURE_COHERENCE)


def is_blank_or_noise(images: Sequence[np.ndarray]) -> np.ndarray:
    return _coherences(images) < BLANK_COHERENCE


def _coherences(images: Sequence[np.ndarray]) -> np.ndarray:
    small = reduced(images, SIDE)
    return np.array(map_threads(lambda index: coherence(small[index]), range(len(small)), -1))
