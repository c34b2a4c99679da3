"""The labelled images, in the order in which they deserve a second look."""

from collections.abc import Mapping
from typing import NamedTuple

from radpl.labelling.labels import Label
from radpl.labelling.live_model import LiveModel


class Reviewed(NamedTuple):
    row: int
    name: str
    #: Why the label looks wrong, as words that follow "it", or "" if it does not.
    doubt: str


def review_order(labels: Mapping[int, Label], model: LiveModel | None) -> list[Reviewed]:
    """Return the labels that look wrong, the most suspect first, and then the others, the newest first."""
    doubts = {}
    if model and model.suspects.can_tell:
        for index in model.suspects.wrong_rows():
            row = model.rows[index]
            if row in labels and labels[row].name == model.names[index]:  # it may have been corrected since the fit
                doubts[row] = model.suspects.doubt(index)
    rows = dict.fromkeys([*doubts, *reversed(list(labels))])
    return [Reviewed(row, labels[row].name, doubts.get(row, "")) for row in rows]
