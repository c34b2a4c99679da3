"""Checking the name that a person types for a class, so that `radpl fit` reads it back as it was meant."""

import unicodedata
from collections.abc import Collection

from radpl.datasets.class_names import placeholders, spelled_alike
from radpl.datasets.labels.cells import labels_in
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables.columns import TOTALS
from radpl.errors import RadplError

MAX_LENGTH = 80


def class_name(typed: str, classes: Collection[str]) -> str:
    """Return the existing class that the text spells, or else the text as the name of a new class."""
    if typed in classes:
        return typed
    name = " ".join(unicodedata.normalize("NFC", typed).replace("\ufeff", "").split())
    if not name:
        raise RadplError("Type a name for the class.")
    for existing in classes:
        if existing == name or spelled_alike([existing, name]):
            return existing
    if len(name) > MAX_LENGTH:
        raise RadplError(f"A name can have up to {MAX_LENGTH} characters.")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise RadplError("A name cannot hold control characters.")
    if name in placeholders([*classes, name]):
        raise RadplError(f"“{name}” would be read as no label. Skip the image, or choose another name.")
    if name.lower() in TOTALS:
        raise RadplError(f"“{name}” would be read as a row of totals. Choose another name.")
    if split := _read_as_several({*classes, name}) - _read_as_several(set(classes)):
        raise RadplError(f"“{min(split)}” would be read as a list of labels. Join its words with _ instead.")
    return name


def _read_as_several(names: set[str]) -> set[str]:
    found = labels_in(names, ReadOptions())
    return {name for name in names if found[name] != [name]}
