"""Recognising a set's training, validation and test parts by the names of folders, files and variables."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

TRAIN, VALIDATION, TEST = "train", "validation", "test"
WORDS = {
    **dict.fromkeys(("training", "train", "trainval", "trn", "tra"), TRAIN),
    **dict.fromkeys(("validation", "validate", "valid", "val", "development", "dev"), VALIDATION),
    **dict.fromkeys(("testing", "test", "tst", "tes", "holdout", "heldout", "evaluation", "eval"), TEST),
    **dict.fromkeys(("predictions", "prediction", "predict", "pred", "unlabelled", "unlabeled", "unsup"), TEST),
}
#: Words that are ignored in the name of a part, as in train_images.
FILLERS = "dataset|data|set|split|images|image|imgs|img|files|folder|public|private"
_PART = re.compile(rf"(?:{FILLERS})?({'|'.join(WORDS)})(?:{FILLERS}|s)?")
#: Abbreviations that count only in the names of variables, such as Xtr or ttls.
_ABBREVIATIONS = {"tr": TRAIN, "tt": TEST, "te": TEST, "ts": TEST, "va": VALIDATION}


def part_named(name: str) -> tuple[str | None, str]:
    """Return the part that a name stands for, or None, and the rest of the name: ("train", "seg") for seg_train."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("t10k", "test")
    words = re.findall(r"[^\W\d_]+", spaced)
    for index, word in enumerate(words):
        if found := _PART.fullmatch(word):
            rest = [other for other in words[:index] + words[index + 1 :] if not re.fullmatch(FILLERS, other)]
            return WORDS[found[1]], " ".join(rest)
    return None, " ".join(words)


def first_part(names: Iterable[str]) -> str | None:
    """Return the part of the first name that stands for one."""
    return next(filter(None, (part_named(name)[0] for name in names)), None)


def part_of_file(path: PurePosixPath) -> str | None:
    """Return the part that a file's name stands for, or else that of the nearest folder that names one."""
    return first_part([path.name.partition(".")[0], *reversed(path.parent.parts)])


def variable_parts(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """Group the variables whose names differ only in the word for a part.

    For x_train and x_test, the result is ``{"x": {"train": "x_train", "test": "x_test"}}``. A word counts only if the
    same name occurs with another part, so that `values` is not taken for a validation part.
    """
    found: dict[str, dict[str, str]] = {}
    for name in names:
        plain = re.sub(r"[\s_-]", "", name.lower()).replace("t10k", "test")
        match = re.search("|".join(word for word in WORDS if len(word) > 3 or word in ("val", "dev")), plain)
        match = match or re.search(rf"(?:^|(?<=\.))(?:{'|'.join(_ABBREVIATIONS)})|(?:tr|tt|te|ts|va)$", plain)
        found.setdefault(plain, {})[""] = name
        if match:
            found.setdefault(plain[: match.start()] + plain[match.end() :], {})[match[0]] = name
    return {rest: words for rest, words in found.items() if len(set(map(word_part, words))) > 1}


def word_part(word: str) -> str:
    """Return the part for a word that ``variable_parts`` found. A name without such a word is the training part."""
    return (WORDS | _ABBREVIATIONS).get(word, TRAIN)
