"""Finding an image by what a file of labels calls it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import PurePosixPath
from urllib.parse import parse_qs, unquote, urlsplit

from radpl.datasets.parts import TRAIN, part_of_file

#: Label Studio puts this before the name of an uploaded file.
UPLOAD_PREFIX = re.compile(r"(?<=/)[0-9a-f]{8}-(?=[^/]+$)")
ADDRESS = re.compile(r"\w+://|/data/|/tasks/")


class ImageIndex:
    """By any end of the path, with or without the suffix, in any case."""

    def __init__(self, paths: list[PurePosixPath], parts: list[str | None]) -> None:
        self.paths, self.parts = paths, parts
        self._rows: dict[str, list[int]] = defaultdict(list)
        self._uploaded: dict[str, list[int]] = defaultdict(list)
        for row, path in enumerate(paths):
            for start in range(len(path.parts)):
                end = "/".join(path.parts[start:]).casefold()
                for key in {end, end.removesuffix(path.suffix.casefold())}:
                    self._rows[key].append(row)
            self._uploaded[_as_uploaded(path.name)].append(row)

    def candidates(self, cell: str, folder: PurePosixPath) -> list[int]:
        """``folder`` is that of the file which names the image."""
        spellings = list(_spellings(cell))
        for spelling in spellings:
            names = PurePosixPath(unicodedata.normalize("NFC", spelling).replace("\\", "/").casefold()).parts
            # From the file's own folder first. A longer path may be from the machine that the file was made on.
            ends = ["/".join(names[start:]) for start in range(len(names))]
            for key in ["/".join((*folder.parts, *names)).casefold(), *ends] if names else ():
                if key in self._rows:
                    return self._rows[key]
        if UPLOAD_PREFIX.search(cell):
            return self._uploaded.get(_as_uploaded(spellings[-1].rpartition("/")[2]), [])
        return []

    def find(self, cell: str, file: PurePosixPath, part: str | None = None) -> list[int]:
        """Of namesakes, those of the file's part, and those with the exact name."""
        rows, part = self.candidates(cell, file.parent), part or part_of_file(file) or TRAIN
        for fits in (lambda row: self.parts[row] == part, lambda row: str(self.paths[row]).endswith(cell)):
            rows = list(filter(fits, rows)) or rows
        return rows


def _spellings(cell: str) -> Iterator[str]:
    """The path in an address, the cell as it is, and that without the prefix of an upload."""
    path = cell
    if ADDRESS.match(cell) and "[" not in cell.partition("://")[2].partition("/")[0]:
        address = urlsplit(cell)
        path = parse_qs(address.query.replace("+", "%2B")).get("d", [unquote(address.path)])[0]
        yield path
    yield cell
    yield UPLOAD_PREFIX.sub("", path)


def _as_uploaded(name: str) -> str:
    """Label Studio's server keeps only these characters of a name."""
    return re.sub(r"[^-\w.]", "", unicodedata.normalize("NFC", name).strip().replace(" ", "_")).casefold()
