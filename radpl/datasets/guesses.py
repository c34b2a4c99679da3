"""Labels that are a model's guesses: telling them in a table of answers, and letting a person's label prevail."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from radpl._utils.csv_text import joined_labels
from radpl.datasets.dataset import Dataset

CONFIRMING_ROWS = "once you have checked them, delete the column `guess` or `labels`"


def is_guessed_row(cells: dict[str, str]) -> bool:
    """Return whether a row of answers, given by heading, shows that its label is still the model's.

    An inbox repeats the model's label under `guess`, and a set of labels begins with it. Other rows cannot show it.
    """
    label = cells.get("label")
    if not label:
        return False
    return label == cells.get("guess") or f"{cells.get('labels', '')}|".startswith(f"{joined_labels([label])}|")


def answered_digest(cells: dict[str, str]) -> str | None:
    """Return the digest of the file that a row of an inbox's answers is about, or None for any other row."""
    if "labelled_at" in cells:
        return cells.get("digest", "").lower() or None
    return None


def with_guesses(dataset: Dataset, is_guess: Sequence[bool] | np.ndarray | None, way_out: str = "") -> Dataset:
    """Mark the guesses and count them in a note. A guess is left out if a person has labelled the same sample."""
    if is_guess is None or not np.any(is_guess):
        return dataset
    is_guess = np.asarray(is_guess)
    digests = np.array(dataset.digests)
    is_overruled = is_guess & np.isin(digests, digests[~is_guess])
    notes = list(dataset.notes)
    if n_overruled := is_overruled.sum():
        notes.append(f"left out a model's guesses for {n_overruled} samples that a person has labelled")
    if n_guesses := is_guess.sum() - n_overruled:
        notes.append(f"{n_guesses} labels are a model's guesses" + (f" ({way_out})" if way_out else ""))
    return replace(dataset, is_guess=is_guess, notes=notes).subset(np.flatnonzero(~is_overruled))
