"""The CSV of an inbox's predictions. It is also the only record of which files have been labelled."""

import csv
from dataclasses import dataclass
from io import StringIO
from itertools import zip_longest
from pathlib import Path
from typing import Any, Self

from radpl._utils.atomic import write_bytes
from radpl._utils.csv_text import csv_text, original_cell
from radpl.errors import RadplError

#: The last repeats the model's label, so that a copy shows which rows nobody has corrected. Older files lack it.
COLUMNS = ["sample", "label", "probability", "runner_up", "familiarity", "version", "labelled_at", "digest", "guess"]


@dataclass
class AnswersFile:
    path: Path
    rows: list[dict[str, str]]

    @classmethod
    def open(cls, path: Path) -> Self:
        if not path.exists():
            return cls(path, [])
        try:
            lines = csv.reader(StringIO(path.read_bytes().decode("utf-8-sig"), newline=""), strict=True)
            header, *rows = [list(map(original_cell, line)) for line in lines if any(line)] or [COLUMNS]
            if header not in (COLUMNS, COLUMNS[:-1]):
                raise ValueError(f"its first line is not {','.join(COLUMNS)}")
            if any(len(row) != len(header) for row in rows):
                raise ValueError("a row has too few or too many cells")
        except (ValueError, csv.Error) as error:
            raise RadplError(
                f"{path} has been changed ({error}), so nothing is added to it. Put it back as it was, or move it away "
                "to have the whole inbox labelled again; correct labels in a copy"
            ) from None
        return cls(path, [dict(zip_longest(COLUMNS, row, fillvalue="")) for row in rows])

    def labelled(self) -> set[tuple[str, str]]:
        """Return the name and the digest of each file that has a row."""
        return {(row["sample"], row["digest"]) for row in self.rows}

    def add(self, rows: list[dict[str, Any]]) -> None:
        """Add rows. The file is replaced whole, so that a kill leaves all of these rows or none."""
        for row in rows:
            cells = {name: "" if row.get(name) is None else str(row[name]) for name in COLUMNS}
            self.rows.append(cells | {"guess": cells["label"]})
        text = csv_text([COLUMNS, *(list(row.values()) for row in self.rows)])
        write_bytes(self.path, text.encode(errors="backslashreplace"))

    def familiarities(self, rows: list[dict[str, str]]) -> list[float]:
        """Return the familiarity of each row that has one."""
        try:
            return [float(row["familiarity"]) for row in rows if row["familiarity"]]
        except ValueError as error:
            raise RadplError(f"{self.path} has been changed: a familiarity is no number ({error})") from None
