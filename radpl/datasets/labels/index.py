"""Finding an image by the name that a label file gives it."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import takewhile
from pathlib import PurePosixPath
from urllib.parse import parse_qs, unquote, urlsplit

from radpl.datasets.files import formats
from radpl.datasets.files.parts import TRAIN, part_of_file

#: The names that make up a path.
Names = tuple[str, ...]
#: Label Studio puts this before the name of an uploaded file.
UPLOAD_PREFIX = re.compile(r"(?<=/)[0-9a-f]{8}-(?=[^/]+$)")
ADDRESS = re.compile(r"\w+://|/data/|/tasks/")


class ImageIndex:
    """An index that finds images by any ending of their path, with or without the suffix, ignoring case."""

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
        """Return the rows of the images that ``cell`` may refer to. ``folder`` is the folder of the label file."""
        spellings = list(_spellings(cell))
        for spelling in spellings:
            names = _names(spelling)
            # Try the label file's own folder first, then ever shorter endings, as the path may be from another machine.
            ends = ["/".join(names[start:]) for start in range(len(names))]
            for key in ["/".join((*folder.parts, *names)).casefold(), *ends] if names else ():
                if key in self._rows:
                    return self._rows[key]
        if UPLOAD_PREFIX.search(cell):
            return self._uploaded.get(_as_uploaded(spellings[-1].rpartition("/")[2]), [])
        return []

    def find(self, cell: str, file: PurePosixPath, part: str | None = None) -> list[int]:
        """Find images by name, preferring the label file's own part of the split, and then an exact match."""
        rows, part = self.candidates(cell, file.parent), part or part_of_file(file) or TRAIN
        for fits in (lambda row: self.parts[row] == part, lambda row: str(self.paths[row]).endswith(cell)):
            rows = list(filter(fits, rows)) or rows
        return rows

    def wrong_folder_matches(self, matches: list[tuple[str, int]]) -> set[tuple[str, int]]:
        """Return the (cell, row) matches in which the cell names an image of the same name in another folder.

        Folders that differ are not enough, since the path may come from another machine. A match is wrong only if
        another cell matches the image's folder better, or if another cell with this cell's folder matches better.
        """
        folders = {
            (cell, row): (_names(next(_spellings(cell)))[:-1], _names(str(self.paths[row]))[:-1])
            for cell, row in matches
            if not UPLOAD_PREFIX.search(cell)
        }
        shared = {pair: _n_shared_at_end(*pair) for pair in set(folders.values())}
        most_of_written: Counter[Names] = Counter()
        most_of_actual: Counter[Names] = Counter()
        for (written, actual), count in shared.items():
            most_of_written[written] = max(most_of_written[written], count)
            most_of_actual[actual] = max(most_of_actual[actual], count)

        def is_elsewhere(written: Names, actual: Names) -> bool:
            count = shared[written, actual]
            differs = count < min(len(written), len(actual))
            return differs and count < max(most_of_written[written], most_of_actual[actual])

        return {match for match, pair in folders.items() if is_elsewhere(*pair)}


def _names(path: str) -> Names:
    return PurePosixPath(unicodedata.normalize("NFC", path).replace("\\", "/").casefold()).parts


def _n_shared_at_end(first: Names, second: Names) -> int:
    pairs = zip(reversed(first), reversed(second), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _spellings(cell: str) -> Iterator[str]:
    """Yield the paths that a cell may mean: that within a URL or an archive, itself, and that with no upload prefix."""
    path = cell
    if ADDRESS.match(cell) and "[" not in cell.partition("://")[2].partition("/")[0]:
        address = urlsplit(cell)
        path = parse_qs(address.query.replace("+", "%2B")).get("d", [unquote(address.path)])[0]
        yield path
    for colon in re.finditer(":", cell):  # our own tables name an archive's file as photos.zip:1.jpg
        if formats.kind_by_name(cell[: colon.start()]) == "archive":
            yield f"{cell[: colon.start()]}/{cell[colon.end() :]}"
    yield cell
    yield UPLOAD_PREFIX.sub("", path)


def _as_uploaded(name: str) -> str:
    """Return a file's name as Label Studio's server stores it, which drops most punctuation."""
    return re.sub(r"[^-\w.]", "", unicodedata.normalize("NFC", name).strip().replace(" ", "_")).casefold()
