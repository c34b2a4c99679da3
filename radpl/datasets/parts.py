"""The names that sets give their training, validation and test parts: on folders, files, variables and in columns."""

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
#: Words that say nothing of what a part holds.
FILLERS = "dataset|data|set|split|images|image|imgs|img|files|folder|public|private"
_PART = re.compile(rf"(?:{FILLERS})?({'|'.join(WORDS)})(?:{FILLERS}|s)?")
#: In the name of a variable, which may be as terse as Xtr or ttls.
_ABBREVIATIONS = {"tr": TRAIN, "tt": TEST, "te": TEST, "ts": TEST, "va": VALIDATION}


def part_named(name: str) -> tuple[str | None, str]:
    """The part that a name stands for, if any, and the rest of the name: ("train", "seg") for seg_train."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("t10k", "test")
    words = re.findall(r"[^\W\d_]+", spaced)
    for index, word in enumerate(words):
        if found := _PART.fullmatch(word):
            rest = [other for other in words[:index] + words[index + 1 :] if not re.fullmatch(FILLERS, other)]
            return WORDS[found[1]], " ".join(rest)
    return None, " ".join(words)


def first_part(names: Iterable[str]) -> str | None:
    """That of the first name which has one."""
    return next(filter(None, (part_named(name)[0] for name in names)), None)


def part_of_file(path: PurePosixPath) -> str | None:
    """By its name, or else by the nearest folder above it that names one."""
    return first_part([path.name.partition(".")[0], *reversed(path.parent.parts)])


def variable_parts(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """The variables that come in parts: for what is left of their names, the variable of each part's word.

    A word counts only if the same name occurs with another, so that `values` is no validation part.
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
    """For the keys of ``variable_parts``. A name with no such word is the training part beside those that have one."""
    return (WORDS | _ABBREVIATIONS).get(word, TRAIN)
