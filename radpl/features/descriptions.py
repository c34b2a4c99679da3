"""The texts that stand for the classes, for a network that reads text."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from radpl._utils.checks import values_by_class
from radpl.errors import RadplError

#: A text for some labels or for all, None to take the labels themselves, or False for no text.
Descriptions = Mapping[Any, str] | Literal[False] | None
NUMBERED = re.compile(r"(\d+)[\W_]+(.*[^\W\d_].*)")


def check_descriptions(descriptions: object) -> None:
    if descriptions is None or descriptions is False:
        return
    if not isinstance(descriptions, dict):
        raise RadplError(f"descriptions must give a text for each label, or be None or False, got {descriptions!r}")
    for label, text in descriptions.items():
        if not (isinstance(text, str) and text.strip()):
            raise RadplError(f"descriptions[{label!r}] must be a text such as 'a spider monkey', got {text!r}")


def class_prompts(classes: np.ndarray, descriptions: Mapping[Any, str] | None = None) -> list[str]:
    """Return the text for each class, such as "a photo of a spider monkey.". It is in lower case, as in training."""
    given = values_by_class("descriptions", descriptions or {}, classes)
    names = _without_numbering([str(label) for label in classes])
    subjects = [text or f"a {_words(name)}" for text, name in zip(given, names, strict=True)]
    return [f"a photo of {subject.strip().lower().removeprefix('a photo of ').rstrip('.')}." for subject in subjects]


def _words(name: str) -> str:
    """Separate the words of a name such as ``LivingRoom``, ``living_room`` or ``living-room``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.sub(r"[_-]", " ", spaced).split())


def _without_numbering(names: list[str]) -> list[str]:
    """Drop the numbers of names such as ``1_healthy`` and ``2_rust``, but not those of ``5 euro`` and ``10 euro``."""
    matches = [match for match in map(NUMBERED.fullmatch, names) if match]
    rest = [match[2] for match in matches]
    return rest if len(set(rest)) == len(names) else names
