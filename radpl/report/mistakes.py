"""The mistakes of each method of an experiment: accuracy by class, confusion matrix, and misclassified samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

import numpy as np
from matplotlib.figure import Figure

from radpl.datasets.files.members import natural_key
from radpl.evaluation.results import Results
from radpl.evaluation.review import FIRST_MISTAKES, Review
from radpl.report.cells import rule_notes
from radpl.report.drawing import Picture, shortened, titled
from radpl.report.figure_store import FigureStore
from radpl.report.gallery import Card, gallery_png
from radpl.report.tables import Table, highest

#: If there are more classes than this, the picture shows those with the most errors.
MAX_DRAWN_CLASSES = 100
#: The cells are wide enough for their counts up to this many classes.
MAX_COUNTED_CLASSES = 20


@dataclass(frozen=True)
class Mistakes:
    method: str
    title: str
    review: Review
    cards: list[Card]
    confusion: Picture
    #: The cards as a picture, if they have thumbnails.
    gallery: Picture | None
    #: All the method's predictions, as CSV.
    predictions: bytes

    @property
    def first_cards(self) -> list[Card]:
        return self.cards[:FIRST_MISTAKES]

    @property
    def other_cards(self) -> list[Card]:
        return self.cards[FIRST_MISTAKES:]

    @property
    def worst_pair(self) -> str | None:
        """A sentence that names the two classes that are confused most often, if any are."""
        classes, errors = self.review.classes, self.review.confusion * (1 - np.eye(len(self.review.classes), dtype=int))
        if not errors.any():
            return None
        pair = np.unravel_index((errors + errors.T).argmax(), errors.shape)
        true, predicted = pair if errors[pair] >= errors.T[pair] else pair[::-1]
        n_forward, n_reverse = errors[true, predicted], errors[predicted, true]
        return (
            f"The most confused pair is {classes[true]} and {classes[predicted]}, with {n_forward + n_reverse} of the "
            f"{errors.sum()} wrong predictions: {classes[true]} was predicted as {classes[predicted]} in {n_forward} "
            f"of them, and the reverse in {n_reverse}."
        )


def find_mistakes(results: Results, store: FigureStore) -> Iterator[Mistakes]:
    """Yield the mistakes of each method whose predictions were stored. Studies store no predictions."""
    for method, title in results.titles.items():
        if results.review_file(method) not in results.files:
            continue
        review = Review.from_arrays(results.arrays(results.review_file(method)))
        heading = f"{title}, {results.name}"
        cards = _cards(review)
        draw = partial(titled, heading, confusion_figure, review.classes, review.confusion)
        confusion, gallery = store.picture(draw, "confusion", f"{heading}: confusion", results.name, method), None
        if cards and review.thumbnails is not None:
            png = gallery_png(cards[:FIRST_MISTAKES], heading)
            gallery = Picture("mistakes", f"{heading}: mistakes", png, results.name, method)
        predictions = results.files[results.predictions_file(method)]
        yield Mistakes(method, title, review, cards, confusion, gallery, predictions)


def _cards(review: Review) -> list[Card]:
    thumbnails = [] if review.thumbnails is None else list(review.thumbnails)
    heat_maps = list(review.heat_maps) if isinstance(review.heat_maps, np.ndarray) else []
    return [
        Card(name, [f"true label: {true}", f"predicted: {predicted}", f"wrong in {times} splits"], thumbnail, heat_map)
        for (name, true, predicted, times), thumbnail, heat_map in zip_longest(review.mistakes, thumbnails, heat_maps)
    ]


def class_table(results: Results, found: list[Mistakes]) -> Table:
    shares = [
        {
            str(name): f"{100 * row[index] / row.sum():.1f}"
            for index, (name, row) in enumerate(zip(each.review.classes, each.review.confusion, strict=True))
            if row.any()
        }
        for each in found
    ]
    rows = [[name, *(own.get(name, "") for own in shares)] for name in sorted(set().union(*shares), key=natural_key)]
    header = ["Class", *(each.title for each in found)]
    best = [
        (row, 1 + column)
        for row, cells in enumerate(rows)
        for column in highest([float(cell or "nan") for cell in cells[1:]])
    ]
    notes = rule_notes({each.method: each.title for each in found}, results.frame())
    return Table(f"{results.slug}.classes", "Accuracy by class (%), over all splits", header, rows, notes, best)


def confusion_figure(classes: np.ndarray, confusion: np.ndarray) -> Figure:
    """Draw the confusion matrix, with each class's accuracy beside its row."""
    shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    errors = confusion - np.diag(confusion.diagonal())
    worst = np.argsort(-errors.sum(axis=0) - errors.sum(axis=1), kind="stable")[:MAX_DRAWN_CLASSES]
    shown = sorted(worst, key=lambda index: natural_key(str(classes[index])))
    names = [shortened(str(name), 24) for name in classes[shown]]
    counts, shares, positions = confusion[np.ix_(shown, shown)], shares[np.ix_(shown, shown)], range(len(shown))

    # The sizes, in inches, are worked out here: a layout engine would take longer than the drawing.
    side = float(np.clip(0.11 * len(shown) + 2, 3.2, 11))
    font = min(9.0, 55 * side / len(shown))
    margin = 0.5 + 0.62 * font / 72 * max(map(len, names))
    width, height = margin + side + 2.0, margin + side + 0.7
    figure = Figure(figsize=(width, height))
    matrix = figure.add_axes((margin / width, margin / height, side / width, side / height))
    bars = figure.add_axes(((margin + side + 0.25) / width, margin / height, 1.5 / width, side / height))

    matrix.imshow(np.sqrt(shares), cmap="Blues", aspect="auto", vmin=0, vmax=1)  # the root brings out rare errors
    # Plain text, which is drawn twice as fast as ticks with labels.
    gap = 0.05 / side
    for middle, name in zip((np.arange(len(names)) + 0.5) / len(names), names, strict=True):
        matrix.text(middle, -gap, name, ha="center", va="top", rotation=90, size=font, transform=matrix.transAxes)
        matrix.text(-gap, 1 - middle, name, ha="right", va="center", size=font, transform=matrix.transAxes)
    part = "" if len(shown) == len(classes) else f" among the {len(shown)} classes with the most errors"
    matrix.set(title=f"Confusion{part}", xlabel="predicted label", ylabel="true label", xticks=[], yticks=[])
    matrix.xaxis.set_label_coords(0.5, (0.28 - margin) / side)
    matrix.yaxis.set_label_coords((0.28 - margin) / side, 0.5)
    matrix.spines[:].set_visible(True)
    if len(shown) <= MAX_COUNTED_CLASSES:
        digits = font if len(shown) <= MAX_COUNTED_CLASSES / 2 else font - 3
        for row, column in np.argwhere(counts):
            colour = "white" if shares[row, column] > 0.35 else "black"
            matrix.text(column, row, counts[row, column], ha="center", va="center", color=colour, fontsize=digits)
    thickness = 0.8 * 72 * side / len(shown)
    bars.hlines(positions, 0, 100 * shares.diagonal(), linewidth=thickness, capstyle="butt")
    bars.set(title="By class", xlabel="accuracy (%)", xlim=(0, 100), ylim=matrix.get_ylim(), yticks=[])
    return figure
