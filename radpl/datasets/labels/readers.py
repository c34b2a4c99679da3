"""Choosing the reader for a label file."""

import json
import re
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from radpl.datasets.files import formats
from radpl.datasets.files.members import Member
from radpl.datasets.labels import exports, lists, tables
from radpl.datasets.labels.index import ImageIndex
from radpl.datasets.labels.listing import Listing
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables.cells import decode_text, read_sheet
from radpl.errors import damage_named

Reader = Callable[[Any, ReadOptions], Listing | None]
#: The readers for JSON and for other text. A file that none of them accepts is tried as a table.
JSON_READERS: list[Reader] = [
    exports.read_label_studio,
    exports.read_coco,
    exports.read_fiftyone_labels,
    exports.read_fiftyone_samples,
]
TEXT_READERS: list[Reader] = [exports.read_cvat, lists.read_list]
#: Files with these suffixes hold labels only sometimes, so their content is checked first.
TEXT_SUFFIXES = (".json", ".xml", ".txt", ".lst", ".list", ".cls")
SNIFFED_BYTES = 200_000
#: Keys that mark a labelling tool's export, in which the first image's name may come after ``SNIFFED_BYTES``.
EXPORT_MARKS = re.compile(r'"(file_name|filepath|categories|labels|annotations)"|<annotations')


def is_table(path: PurePosixPath) -> bool:
    return formats.kind_by_name(path.name) == "table"


def may_hold_labels(path: PurePosixPath) -> bool:
    return is_table(path) or path.suffix.lower() in TEXT_SUFFIXES


def names_images(member: Member, index: ImageIndex) -> bool:
    """Return whether a text file refers to images of the set. A bare number does not count, as it may be anything."""
    text = member.read()[:SNIFFED_BYTES].replace(b"\0", b"").decode(errors="replace")
    text = re.sub(r"(\\u[0-9a-fA-F]{4}|\\/)+", lambda escapes: json.loads(f'"{escapes[0]}"'), text)
    words = re.findall(r'[^\s",;<>]+', text) + re.findall(r'"([^"\n]+)"', text)
    lines = [found[1] for found in map(lists.LINE.fullmatch, text.splitlines()) if found]
    named = {word for word in words + lines if not word.isdecimal() and index.candidates(word, member.path.parent)}
    return len(named) >= 2 or bool(EXPORT_MARKS.search(text))


def read_listing(member: Member, index: ImageIndex, options: ReadOptions) -> Listing | None:
    """Read a label file, or return None if it labels none of the images."""
    if is_table(member.path):
        return tables.read_table(read_sheet(member, options), member.path, index, options)
    with damage_named("a file of labels that can be read"):
        text = decode_text(member.read(), options.encoding)
        is_json = member.path.suffix.lower() == ".json" and not re.match(r"\s*\{.*\}\s*\n\s*\{", text)
        content = json.loads(text) if is_json else text
        for read in JSON_READERS if is_json else TEXT_READERS:
            if listing := read(content, options):
                return listing
        if member.path.suffix.lower() == ".xml":
            return None
        sheet = tables.json_sheet(text) if member.path.suffix.lower() == ".json" else read_sheet(member, options)
    return tables.read_table(sheet, member.path, index, options)
