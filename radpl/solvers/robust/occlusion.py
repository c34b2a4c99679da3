"""Finding the covered or noisy pixels of images, and filling them in. docs/robustness.md describes the method.

Two steps alternate: reconstruct an image from its trusted pixels, and then update the trust in every pixel from its
error. Both run on a batch of images at once, in float32, and factorise no large matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit
from sklearn.utils import gen_batches

from radpl._utils.gram import Gram, unit_rows
from radpl._utils.values import Value
from radpl.solvers.grouping import Grouped

MAX_AXES, CLASS_AXES, NEIGHBOURS = 600, 15, 8
#: The number of axes and the ridge of each pass. Rigid models come first, as a flexible one would fit the damage too.
SCHEDULE = [(5, 10), (10, 10), (20, 3), (20, 3), *sorted([(50, 1), (100, 0.3), (200, 0.1), (300, 0.03)] * 3)]
FINE_RIDGE = 0.01
#: The number of likeliest classes that each estimate the damaged pixels again, and the passes that each takes.
CANDIDATE_CLASSES, CLASS_PASSES = 4, 6
#: The prior log odds that a pixel is undamaged, and the most that its neighbours can add to them.
UNDAMAGED_ODDS, NEIGHBOUR_ODDS = 0.5, 5.0
#: Damage that is at least this patchy is outlined again with the likeliest classes.
PATCHY = 0.4
#: An image counts as clean if its error is at most the CLEAN_SHARE quantile of the training images' errors, and its
#: best class's squared residual is below CLEAR_RATIO times the runner-up's.
CLEAN_SHARE, CLEAR_RATIO = 0.85, 1 / 3
#: The number of axes that test whether an image is clean. Further ones would fit a training image's own noise.
CHECKING_AXES = 100


@dataclass(frozen=True)
class ImageModel(Value):
    """A linear model of the clean training images, with which damaged images are repaired."""

    #: The principal directions of the unit-length training images, and the energy along each.
    axes: np.ndarray
    energies: np.ndarray
    #: Each class's own directions, scaled by their lengths: (classes, at most CLASS_AXES, pixels).
    class_axes: np.ndarray
    #: For each pixel, the pixels that vary most like it. These stand in for spatial neighbours, which rows do not have.
    neighbours: np.ndarray
    clean_error: float

    @classmethod
    def fit(cls, data: Grouped, n_jobs: int | None) -> "ImageModel":
        images = unit_rows(data.samples.astype(np.float64))
        axes, energies = _principal_axes(images, MAX_AXES, n_jobs)
        class_axes = np.zeros((len(data.slices), CLASS_AXES, images.shape[1]), np.float32)
        for own, rows in zip(class_axes, data.slices, strict=True):
            directions, lengths = _principal_axes(images[rows], CLASS_AXES, 1)
            own[: len(directions)] = directions * np.sqrt(lengths)[:, None]
        errors, leverage = _checking_errors(images, axes, energies)
        # Dividing by 1 − leverage estimates the larger error that an image would have if it were left out.
        clean_error = float(np.quantile(errors / np.maximum(1 - leverage, 1e-3), CLEAN_SHARE))
        return cls(axes, energies, class_axes, _neighbours(axes, energies), clean_error)

    def repair(self, X: np.ndarray, residuals: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the repaired images, and a mask of their damaged pixels.

        ``residuals`` is the classifier's function from rows to their residual in each class.
        """
        images = unit_rows(X)
        best, second = np.sort(residuals(images), axis=1)[:, :2].T
        is_ordinary = _checking_errors(images, self.axes, self.energies)[0] <= self.clean_error
        is_clean = is_ordinary & (best < CLEAR_RATIO * second)
        rows = np.flatnonzero(~is_clean & (np.ptp(images, axis=1) > 0))
        filled, is_damaged = X.copy(), np.zeros(X.shape, dtype=bool)
        if len(rows):
            restored, trust = self._restore(images[rows].astype(np.float32), residuals)
            is_damaged[rows] = trust < 0.5
            lengths = np.vecdot(X[rows], images[rows])
            filled[rows] = np.where(is_damaged[rows], restored * lengths[:, None], X[rows])
        return filled, is_damaged

    def _restore(self, images: np.ndarray, residuals: Callable) -> tuple[np.ndarray, np.ndarray]:
        """Return the reconstruction of each image, and the probability that each pixel is undamaged."""
        pixel_model, trust = _PixelModel(images, self._averaging), self._first_trust(images)
        codes = np.zeros((len(images), 0), np.float32)
        for n_axes, ridge in SCHEDULE:
            codes, reconstructed = self._reconstruct(images, trust, codes, n_axes, ridge, steps=5)
            trust, _ = pixel_model(reconstructed, trust)
        codes, reconstructed = self._reconstruct(images, trust**2, codes, MAX_AXES, FINE_RIDGE, steps=20)

        if len(rows := np.flatnonzero(pixel_model.patchiness(trust) > PATCHY)):
            ranking = np.argsort(residuals(np.where(trust < 0.5, reconstructed, images)[rows]), axis=1)
            trust[rows] = self._outline(images[rows], trust[rows], ranking[:, :CANDIDATE_CLASSES])
        return self._reconstruct(images, trust**2, codes, MAX_AXES, FINE_RIDGE, steps=20)[1], trust

    def _outline(self, images: np.ndarray, trust: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Return the trust in each pixel under the candidate class that fits the image best.

        A class has so few directions that they cannot fit whatever covers the image.
        """
        pixel_model = _PixelModel(images, self._averaging)
        trusts, fits = zip(
            *(_class_trust(self.class_axes[each], pixel_model, trust) for each in candidates.T), strict=True
        )
        return np.stack(trusts)[np.argmax(fits, axis=0), np.arange(len(images))]

    def _first_trust(self, images: np.ndarray) -> np.ndarray:
        """Return the starting trust, which is high for the half of the pixels that are closest to the mean image.

        The mean image is scaled by a median, so that the damage does not affect it.
        """
        mean = self.axes[0]
        scales = np.median(images[:, mean != 0] / mean[mean != 0], axis=1, keepdims=True)
        errors = (images - scales * mean) ** 2
        return expit(8 * (1 - errors / (np.median(errors, axis=1, keepdims=True) + 1e-12)))

    def _reconstruct(
        self, images: np.ndarray, trust: np.ndarray, codes: np.ndarray, n_axes: int, ridge: float, *, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the codes and the reconstructions from a weighted ridge regression on the leading axes.

        It is solved by conjugate gradients, starting from ``codes``.
        """
        axes, penalties = self.axes[:n_axes], ridge / self.energies[:n_axes]
        codes = np.pad(codes, [(0, 0), (0, len(axes) - codes.shape[1])])
        scaling = 1 / (trust.mean(axis=1, keepdims=True) + penalties)
        gradient = (trust * (images - codes @ axes)) @ axes.T - penalties * codes
        direction = scaling * gradient
        size = np.vecdot(gradient, direction)
        for _ in range(steps):
            bend = (trust * (direction @ axes)) @ axes.T + penalties * direction
            step = (size / (np.vecdot(direction, bend) + 1e-30))[:, None]
            codes += step * direction
            gradient -= step * bend
            size, earlier = np.vecdot(gradient, scaling * gradient), size
            direction = scaling * gradient + (size / (earlier + 1e-30))[:, None] * direction
        return codes, codes @ axes

    @cached_property
    def _averaging(self) -> csr_array:
        """Return the sparse matrix that takes the mean over each pixel's neighbours."""
        n_pixels, count = self.neighbours.shape
        weights, starts = np.full(self.neighbours.size, 1 / count, np.float32), np.arange(n_pixels + 1) * count
        averaging = csr_array((weights, self.neighbours.ravel(), starts), shape=(n_pixels, n_pixels))
        averaging.check_format()  # the indices may come from a file, and SciPy's product trusts them
        return averaging


class _PixelModel:
    """A mixture model of the pixels, which tells undamaged ones from damaged ones.

    An undamaged pixel has a Laplace error that grows with its brightness. A damaged one takes any of the image's
    values.
    """

    def __init__(self, images: np.ndarray, averaging: csr_array) -> None:
        self.images, self.averaging = images, averaging
        self.span = np.ptp(images, axis=1, keepdims=True) + 1e-9
        levels = np.minimum((256 * (images - images.min(axis=1, keepdims=True)) / self.span).astype(int), 255)
        levels += 256 * np.arange(len(images))[:, None]
        # Damaged values follow the image's own histogram, so that a plain black patch is readily explained as damage.
        frequency = np.bincount(levels.ravel())[levels].astype(np.float32) * (256 / images.shape[1])
        self.damaged_fit = np.log((0.7 * frequency + 0.3) / self.span)

    def __call__(self, reconstructed: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability that each pixel is undamaged, and the log likelihood of each image."""
        shares = trust / trust.sum(axis=1, keepdims=True)
        errors, brightness = np.abs(self.images - reconstructed), np.abs(reconstructed) + 1e-6
        scales = 1 + brightness / np.vecdot(shares, brightness)[:, None]
        scales = scales * np.vecdot(shares, errors / scales)[:, None] + self.span / 1000
        odds = np.maximum(UNDAMAGED_ODDS - errors / scales - np.log(2 * scales) - self.damaged_fit, -30)
        trust = expit(odds)
        # Neighbours count only as far as the damage comes in patches. For scattered noise they hardly count.
        coupling = NEIGHBOUR_ODDS * self.patchiness(trust)[:, None]
        for _ in range(3):
            trust = expit(odds + coupling * (2 * self._around(trust) - 1))
        return trust + 1e-4, np.log1p(np.exp(odds)).sum(axis=1)

    def patchiness(self, trust: np.ndarray) -> np.ndarray:
        """Return, for each image, how closely the trust in a pixel follows the trust in its neighbours, from 0 to 1."""
        centred = trust - trust.mean(axis=1, keepdims=True)
        return (np.vecdot(self._around(centred), centred) / (np.vecdot(centred, centred) + 1e-9)).clip(0, 1)

    def _around(self, values: np.ndarray) -> np.ndarray:
        return (self.averaging @ values.T).T


def _class_trust(axes: np.ndarray, pixel_model: _PixelModel, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the trust and the log likelihood when each image is reconstructed from one class's ``axes``.

    ``axes`` has shape (images, axes, pixels).
    """
    ridge = FINE_RIDGE * np.eye(axes.shape[1], dtype=np.float32)
    for _ in range(CLASS_PASSES):
        weighted = axes * trust[:, None]
        codes = np.linalg.solve(weighted @ axes.mT + ridge, weighted @ pixel_model.images[..., None])
        trust, fit = pixel_model((codes.mT @ axes)[:, 0], trust)
    return trust, fit


def _principal_axes(images: np.ndarray, count: int, n_jobs: int | None) -> tuple[np.ndarray, np.ndarray]:
    energies, axes = Gram.of(images, n_jobs).principal_axes(1e-8)
    return axes[::-1][:count].astype(np.float32), energies[::-1][:count].astype(np.float32)


def _checking_errors(images: np.ndarray, axes: np.ndarray, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the 4-norm of each image's reconstruction error, and each image's leverage.

    A small patch of damage raises the 4-norm more than it raises the 2-norm.
    """
    count = max(min(CHECKING_AXES, len(axes) // 4), 1)
    codes = images @ axes[:count].T
    squares = (images - codes @ axes[:count]) ** 2
    return np.vecdot(squares, squares) ** 0.25, codes**2 @ (1 / energies[:count])


def _neighbours(axes: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Return, for each pixel, the pixels that are most correlated with it in the training images."""
    # The leading axes are skipped: they describe the lighting, which changes distant pixels together.
    fine = slice(min(10, len(axes) // 4), None)
    n_pixels = axes.shape[1]
    if n_pixels <= NEIGHBOURS:
        return np.arange(n_pixels)[:, None]
    profiles, found = unit_rows(axes[fine].T * np.sqrt(energies[fine])), []
    for rows in gen_batches(n_pixels, 512):
        likeness = profiles[rows] @ profiles.T
        np.fill_diagonal(likeness[:, rows], -np.inf)
        found.append(np.argpartition(likeness, -NEIGHBOURS, axis=1)[:, -NEIGHBOURS:].copy())
    return np.concatenate(found)
