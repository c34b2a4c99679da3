"""Suggesting which unlabelled samples to label next."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from radpl._utils.checks import check_number
from radpl.base import Classifier
from radpl.errors import RadplError
from radpl.estimators.kernel import KernelRADPL
from radpl.features.bank import CandidateRows, FeatureBank
from radpl.features.networks.catalog import NetworkSetting
from radpl.features.sets import SETS, starting_mixture
from radpl.images.given import as_images, holds_images
from radpl.images.subsets import digests_of, drawn
from radpl.model.pipeline import Model
from radpl.solvers.copies import unlabelled_copies
from radpl.solvers.kernel.choice import GAMMAS
from radpl.solvers.kernel.gaussians import Kernel, Term
from radpl.solvers.pile.covering import covering_picks, doubt, unexplained

#: The work grows with the square of the samples, so a larger set is reduced to this many of them.
CANDIDATES = 4000


@dataclass(frozen=True)
class _View:
    """The unlabelled samples and the known labelled ones, as points in the space of one kernel."""

    kernel: Kernel
    unlabelled: np.ndarray
    labelled: np.ndarray
    #: How much it is worth to cover each unlabelled sample.
    weights: np.ndarray
    #: The classes of the leading rows of ``labelled``, which are the samples that the model itself holds.
    labels: np.ndarray


def suggest(pile: Any, n: int, model: BaseEstimator | None = None, *, network: NetworkSetting = None) -> np.ndarray:
    """Pick the unlabelled samples whose labels would help a model most. See docs/pile.md.

    Parameters
    ----------
    pile : sequence of images, or array-like of shape (n_samples, n_features)
        The unlabelled samples. If there are more than 4,000, a fixed random choice of 4,000 is read.
    n : int
        How many to pick.
    model : estimator or Pipeline, optional
        A fitted model of this package. Without a model, the picks are spread over all the samples. With one, they
        favour the samples that it is unsure about, and leave out those that it was trained on.
    network : str or path, optional
        The network that compares the images if there is no model. The values and the default are those of
        :class:`AutoRADPL`.

    Returns
    -------
    indices : ndarray of int
        Indices in ``pile``, best first. No two are near-copies, so there may be fewer than ``n``.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> len(set(y[suggest(X, 20)]))
    10
    """
    check_number("n", n, minimum=1, integer=True)
    if model is not None and network is not None:
        raise RadplError("a model brings its own features, so no network can be named beside it")
    rows, samples = drawn(pile, CANDIDATES)
    if len(rows) == 0:
        raise RadplError("the pile is empty")
    view = _plain_view(samples, network) if model is None else _model_view(samples, _checked(model))
    groups = unlabelled_copies(np.concatenate([view.labelled, view.unlabelled]), view.labels)
    is_first = groups == np.arange(len(groups))
    fresh = np.flatnonzero(is_first[len(view.labelled) :])
    if len(fresh) == 0:
        return fresh
    kernel, points = view.kernel, view.unlabelled[fresh]
    matrix = kernel(points, points)
    if len(view.labelled):
        matrix = unexplained(matrix, kernel(view.labelled, points), kernel(view.labelled, view.labelled))
    return rows[fresh[covering_picks(matrix, view.weights[fresh], min(n, len(fresh)))]]


def _plain_view(samples: Any, network: NetworkSetting) -> _View:
    """Return images in the space of the kernel that ``AutoRADPL`` starts from. Rows are not scaled."""
    if not isinstance(samples, CandidateRows) and holds_images(samples):
        images = as_images(samples)
        samples = FeatureBank.for_images(images, SETS, network, fall_back=True).blocks(images)
    if isinstance(samples, CandidateRows):
        blocks = list(samples.by_name(list(starting_mixture(samples.names, samples.network))).values())
        kernel, points = _own_kernel(blocks, normalize=True)
    elif network is not None:
        raise RadplError("a network compares images, but the pile is rows of numbers")
    else:
        kernel, points = _own_kernel([check_array(samples, dtype=[np.float64, np.float32])], normalize=False)
    return _View(kernel, points, points[:0], np.ones(len(points)), np.empty(0, int))


def _model_view(samples: Any, model: Model) -> _View:
    """Return the samples in the model's own feature space, weighted by how unsure it is about them."""
    classifier = model.classifier
    rows = classifier._in_chunks(classifier._scaled, model.inputs(samples))
    weights = doubt(classifier._scores(rows))
    if isinstance(classifier, KernelRADPL):
        kernel = classifier.pair_.kernel
        points = kernel.points(rows)
        known = [classifier.landmarks_]
        labels = np.repeat(np.arange(len(classifier.atoms_)), [atoms.shape[1] for atoms in classifier.atoms_])
    else:
        kernel, points = _own_kernel([rows], normalize=False)
        known, labels = [], np.empty(0, int)
    # A model may not hold all of its training samples, but one that a command trained has their digests.
    if model.trained_on:
        known.append(points[np.isin(digests_of(samples), model.trained_on.digests)])
    return _View(kernel, points, np.concatenate([points[:0], *known]), weights, labels)


def _checked(model: BaseEstimator) -> Model:
    whole = Model.of(model)
    whole.head.check_use("suggestions")
    if not isinstance(whole.classifier, Classifier):
        raise RadplError(f"suggestions need a model of this package, not a {type(whole.classifier).__name__}")
    check_is_fitted(whole.classifier)
    return whole


def _own_kernel(blocks: list[np.ndarray], *, normalize: bool) -> tuple[Kernel, np.ndarray]:
    """Return an equal mixture of the default kernel on each block, and the samples as points in its space."""
    rows, bounds = np.hstack(blocks), np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    terms = [Term(0.0, GAMMAS[0], columns, 1 / len(blocks)) for columns in pairwise(bounds)]
    kernel = Kernel.fit(rows, terms, normalize)
    return kernel, kernel.points(rows)
