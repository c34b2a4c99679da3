"""Labels in plain text: lines of `path label`, and WebDataset's small file beside each image."""

import json
import re

from radpl.datasets.files import formats
from radpl.datasets.files.members import Member
from radpl.datasets.files.parts import part_named
from radpl.datasets.labels.cells import labels_in
from radpl.datasets.labels.listing import Entry, Listing
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables.cells import decode_text
from radpl.errors import at

SUFFIXES = "|".join(re.escape(suffix) for format in formats.of_kind("image") for suffix in format.suffixes)
#: The path ends with its suffix, so both it and the label may hold spaces.
LINE = re.compile(rf'"?([^\t,;]+?(?:{SUFFIXES}))"?(?: +(?![ ,;])([^\t]*))?', re.IGNORECASE)
SIDE_SUFFIXES = (".cls", ".json")
SIDE_KEYS = ("cls", "label", "class")


def read_list(text: str, options: ReadOptions) -> Listing | None:
    lines = {number: line.strip() for number, line in enumerate(text.splitlines(), 1)}
    matches = {number: LINE.fullmatch(line) for number, line in lines.items() if line and not line.startswith("#")}
    if not matches or None in matches.values() or options.label_column is not None:
        return None
    cells = {number: " ".join((each[2] or "").strip('" ').split()) for number, each in matches.items() if each}
    if end_in_parts([cell.split() for cell in cells.values()]):
        return None
    in_cell = labels_in(cells.values(), options)
    entries = [Entry(each[1], in_cell[cells[number]], f"line {number}") for number, each in matches.items() if each]
    return Listing("the lines", entries, is_explicit=False)


def end_in_parts(lines: list[list[str]]) -> bool:
    """Return whether each line's words are a label and then a part, such as train or test, which makes them a table."""
    parts = {part_named(words[-1])[0] if len(words) > 1 else None for words in lines}
    return len(parts) > 1 and None not in parts


def side_label(member: Member, options: ReadOptions) -> str | None:
    """Return the text in an image's own .cls file, or under a usual key of its own .json file."""
    if member.path.suffix.lower() not in SIDE_SUFFIXES:
        return None
    with at(member.path):
        text = decode_text(member.read(), options.encoding).strip()
    if member.path.suffix.lower() == ".cls":
        return text or None
    try:
        content = json.loads(text)
    except ValueError:  # it is some other kind of file, which a note lists as unused
        return None
    values = [content.get(key) for key in SIDE_KEYS] if isinstance(content, dict) else []
    return next((str(value) for value in values if isinstance(value, str | int | list)), None)
