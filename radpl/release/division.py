"""Dividing a data set into a training set and a holdout for a release.

No held-out sample has a near-copy, or another sample of its group, in the training set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from radpl._utils.gram import unit_rows
from radpl.datasets import Dataset
from radpl.errors import RadplError
from radpl.estimators.auto import AutoRADPL
from radpl.features.bank import FeatureBank, blocks_of
from radpl.features.near_copies import NEAR_COPY_BLOCK, copies_among
from radpl.features.sets import set_names
from radpl.images.given import as_images, holds_images
from radpl.images.sequence import Images
from radpl.images.subsets import digests_of, subset
from radpl.release.evaluation_set import EvaluationSet
from radpl.release.sides import Side, drawn_sides, earlier_sides, with_every_class_trained
from radpl.solvers.aligned_copies import aligned_copies
from radpl.solvers.copies import as_groups, merged, unlabelled_copies
from radpl.storage.record import Holdout
from radpl.storage.training_set import TrainingSet, column_order


@dataclass(frozen=True)
class Division:
    training: Dataset
    evaluation_set: EvaluationSet
    #: The number of samples that are in neither the training set nor the holdout.
    n_set_aside: int
    #: The number of held-out samples whose label is a model's guess. They stay unused until a person confirms them.
    n_unused_guesses: int

    @classmethod
    def by_content(
        cls, dataset: Dataset, share: float, classifier: BaseEstimator, earlier: Sequence[TrainingSet]
    ) -> Self:
        """Hold out about ``share`` of the samples, chosen by their content or their group.

        ``earlier`` lists what the earlier models were trained on, so that samples keep their side between releases.
        """
        listing, groups = dataset.as_training_set, dataset.groups
        rule = f"a share of {share:g}, by {'content' if groups is None else 'group'}"
        links = merged(_copies(dataset.samples, listing.labels, listing.digests, classifier), groups)
        keys = listing.digests if groups is None else list(map(str, groups))
        sides = drawn_sides(keys, links, earlier_sides(listing, earlier, rule), share)
        sides = with_every_class_trained(sides, dataset.target, links)
        is_held_out, is_guess = sides == Side.HOLDOUT, dataset.guess_mask
        return cls(
            training=dataset.subset(np.flatnonzero(sides == Side.TRAINING)),
            evaluation_set=_evaluation_set(dataset.samples, listing, links, is_held_out & ~is_guess, rule),
            n_set_aside=int(np.sum(sides == Side.NEITHER)),
            n_unused_guesses=int(np.sum(is_held_out & is_guess)),
        )

    @classmethod
    def of_two(cls, dataset: Dataset, other: Dataset, name: str, classifier: BaseEstimator) -> Self:
        """Train on all of ``dataset``, and use ``other``, which is called ``name``, as the holdout."""
        ours, theirs = dataset.as_training_set, other.as_training_set
        if set(ours.labels).isdisjoint(theirs.labels):
            raise RadplError(f"the holdout {name} has none of the training set's classes")
        samples = _in_form_of(dataset, other)
        both = _joined(dataset.samples, samples)
        links = _copies(both, ours.labels + theirs.labels, ours.digests + theirs.digests, classifier)
        if other.groups is not None:
            own_groups = np.full(len(dataset), "") if dataset.groups is None else dataset.groups
            links = merged(links, np.append(own_groups.astype(str), other.groups.astype(str)))
        training_links, their_links = np.split(links, [len(dataset)])
        is_apart = ~np.isin(their_links, training_links)
        is_guess, listing = other.guess_mask, replace(theirs, columns=ours.columns)
        evaluation_set = _evaluation_set(samples, listing, their_links, is_apart & ~is_guess, f"the set {name}")
        return cls(dataset, evaluation_set, int(np.sum(~is_apart)), int(np.sum(is_apart & is_guess)))

    def summary(self) -> str:
        line = (
            f"{len(self.training)} samples train, and {len(self.evaluation_set.holdout.digests)} are held out to judge"
        )
        if self.n_set_aside:
            line += f"; {self.n_set_aside} are left out, because a near-copy or their group is on the other side"
        if self.n_unused_guesses:
            line += f"; {self.n_unused_guesses} more are left out of the holdout, because their labels are guesses"
        return line

    def without_holdout(self, pile: Any) -> Any:
        """Return the unlabelled samples without those that are held out, and without near-copies of those."""
        held_out = self.evaluation_set.holdout
        if not held_out.digests:
            return pile
        rows = _joined(self.evaluation_set.samples, pile)
        links = as_groups(held_out.digests + digests_of(pile))
        if holds_images(rows):
            blocks = blocks_of(rows, [NEAR_COPY_BLOCK])
            rows = blocks.values
            links = merged(links, aligned_copies(blocks.thumbnails(), np.zeros(len(rows), int), n_jobs=-1))
        labels = np.unique(held_out.labels, return_inverse=True)[1]
        links = merged(links, unlabelled_copies(unit_rows(rows), labels))
        return subset(pile, np.flatnonzero(links[len(labels) :] >= len(labels)))


def _copies(samples: Any, labels: list[str], digests: list[str], classifier: BaseEstimator) -> np.ndarray:
    """Return a group number for each sample, shared by near-copies.

    Images are compared by gradients, and by the classifier's own features.
    """
    if holds_images(samples) and isinstance(classifier, AutoRADPL):
        images, names = as_images(samples), set_names([*set_names(classifier.candidates), NEAR_COPY_BLOCK])
        bank = FeatureBank.for_images(images, names, classifier.network, device=classifier.device, fall_back=True)
        samples = bank.blocks(images)
    elif holds_images(samples):
        samples = blocks_of(samples, [NEAR_COPY_BLOCK])
    return merged(copies_among(samples, np.array(labels)), as_groups(digests))


def _evaluation_set(
    samples: Any, listing: TrainingSet, links: np.ndarray, is_taken: np.ndarray, rule: str
) -> EvaluationSet:
    rows = np.flatnonzero(is_taken)
    whole = Holdout(rule, listing.names, listing.digests, listing.labels, links.tolist(), listing.columns)
    return EvaluationSet(whole.subset(rows), subset(samples, rows), "held-out samples")


def _in_form_of(dataset: Dataset, other: Dataset) -> Any:
    """Return the samples of ``other`` in the form of ``dataset``: as images, or as rows in its order of columns."""
    if dataset.images is not None and other.images is not None:
        return other.images
    if dataset.columns and other.columns:
        return other.data[:, column_order(other.columns, dataset.columns)]
    if dataset.images is not None or other.images is not None or dataset.data.shape[1] != other.data.shape[1]:
        raise RadplError(f"the holdout is not of the training samples' kind. It has {other.summary()}")
    return other.data


def _joined(first: Any, second: Any) -> Any:
    if not holds_images(first):
        return np.concatenate([first, second])
    images = as_images(first)
    return Images(images.sources + as_images(second).sources, images.scale)
