"""Recognising a file that this or an earlier release wrote, by its first bytes and whatever its name."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from radpl.errors import RadplError

HEAD_BYTES = 4096


class Kind(NamedTuple):
    title: str
    #: How such a file begins. One that is cut short or damaged further on still counts as ours.
    head: bytes


KINDS = {
    "model": Kind("model file", rb'PK\x03\x04.{26}model\.json.{0,40}"format": "radpl-model"'),
    # A page of an earlier release names no generator, and is known by its style.
    "report": Kind(
        "page",
        rb'<!doctype html>\n.*(<meta name="generator" content="radpl">|color: #1d2330; background: #fff; max-width)',
    ),
    # The version of ONNX's format, and then the producer's name.
    "export": Kind("ONNX file", rb"\x08.\x12\x05radpl"),
    "heat map": Kind("heat map", rb"\x89PNG.{33}tEXtSoftware\x00radpl heat map"),
    "results": Kind("index of results", rb'\[(\]|\s*"rows/)'),
    "features": Kind("index of features", rb'\{"version": \d+, "provenance"'),
}


def is_own_file(path: Path, kind: str) -> bool:
    """Return whether the path is a file of that kind that radpl wrote."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return re.match(KINDS[kind].head, stream.read(HEAD_BYTES), re.DOTALL) is not None


def check_replaceable(path: Path, kind: str) -> None:
    """Raise an error unless the path is free, an empty file, or a file of that kind that radpl wrote."""
    is_empty = path.is_file() and path.stat().st_size == 0
    if path.exists() and not is_empty and not is_own_file(path, kind):
        raise RadplError(
            f"{path} exists and is no {KINDS[kind].title} that radpl wrote; give the {kind} another name, "
            "or move that file away"
        )


def check_image_folder(root: Path, sources: Iterable[Path]) -> None:
    """Raise an error unless images can be written into ``root`` without becoming part of one of the ``sources``."""
    if not (nearest := next(filter(Path.exists, [root.resolve(), *root.resolve().parents]))).is_dir():
        raise RadplError(f"cannot write images into {root}, because {nearest} is a file")
    for source in sources:
        if root.resolve().is_relative_to(source.expanduser().resolve()):
            raise RadplError(
                f"{root} lies within {source}, so the new images would become part of it; choose a folder outside it"
            )
