"""Telling the names of classes from other spellings of them, from slips, and from words that stand for no label."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

from radpl.datasets.files.safe_names import NO_CLASS

#: These do not make another name: invisible characters, spaces and underscores unless they part two numbers, a hyphen
#: between letters, and punctuation at the end.
SEPARATORS = re.compile(
    r"[\u00ad\u200b-\u200f\u2060]|(?<!\d)[\s_]|[\s_](?!\d)|(?<=[^\W\d])-(?=[^\W\d])|[.,;:|。、]+\s*$"
)
#: A spelling with this many samples may be meant, unless another has this many times more.
MANY = 10
#: What people type, and what programs write, where there is no label.
PLACEHOLDER = re.compile(r"(?i:#?n/a|not[ _-]?labell?ed|not[ _-]?sure|unsure|to[ _-]?do|tbd)|nan|NaN|<NA>|null|NULL")
#: Each of these stands for no label too, unless another label is of its kind, as + is beside -, or EU beside NA.
DOUBTFUL_PLACEHOLDERS = {r"[?？]+|[-–—]+": r"[\W_]+", "NA": "[A-Z]{2}"}


def plain_spelling(name: str) -> str:
    """Return a name in lower case and without separators, so that all its spellings are equal."""
    return (SEPARATORS.sub("", unicodedata.normalize("NFKC", name)) or name).casefold()


def spelled_alike(names: Iterable[str]) -> list[list[str]]:
    """Return each group of names that are spellings of one. A letter in both cases, such as A and a, is two names."""
    return [group for group in _spellings(names) if not _is_letter_in_both_cases(group)]


def stray_spellings(sizes: Counter[str]) -> dict[str, str]:
    """Return the usual spelling for each rare spelling of a class. ``sizes`` counts the samples of each label."""
    meant = {}
    for group in _spellings(sizes):
        usual = max(group, key=sizes.__getitem__)
        for name in group:
            if _is_letter_in_both_cases([name, usual]):
                is_rare = sizes[name] == 1
            else:
                is_rare = sizes[name] < MANY or MANY * sizes[name] <= sizes[usual]
            if is_rare and sizes[name] < sizes[usual]:
                meant[name] = usual
    return meant


def possible_slips(sizes: Counter[str]) -> list[str]:
    """Return the labels that only one sample has, unless that is common in the set."""
    lone = [name for name, size in sizes.items() if size == 1]
    return lone if 4 * len(lone) <= sizes.total() else []


def placeholders(labels: Iterable[str]) -> set[str]:
    """Return those of a set's labels that stand for no label, such as `Unlabeled` and `?`."""
    names = set(labels)
    found = {name for name in names if NO_CLASS.fullmatch(name) or PLACEHOLDER.fullmatch(name)}
    for placeholder, kind in DOUBTFUL_PLACEHOLDERS.items():
        doubtful = {name for name in names if re.fullmatch(placeholder, name)}
        if not any(re.fullmatch(kind, name) for name in names - doubtful):
            found |= doubtful
    return found


def _spellings(names: Iterable[str]) -> list[list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[plain_spelling(name)].append(name)
    return [group for group in groups.values() if len(group) > 1]


def _is_letter_in_both_cases(names: list[str]) -> bool:
    return len(names[0]) == 1 and names[1:] == [names[0].swapcase()]
