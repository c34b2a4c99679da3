"""Tables in formats whose cells have types: Parquet, Excel, ARFF and JSON Lines."""

import json
import zipfile
from dataclasses import dataclass, replace
from io import BytesIO, StringIO
from typing import Any

import numpy as np
import pandas as pd

from radpl._utils.limits import check_archive, check_array
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables.cells import Row, Sheet, decode_text
from radpl.errors import RadplError


@dataclass(frozen=True)
class FrameTable:
    """A DataFrame with the same methods as ``TextTable``."""

    frame: pd.DataFrame
    row_name: str = "row"
    #: The headings of the columns that the file itself declares to hold classes.
    declared_labels: tuple[str, ...] = ()

    @property
    def headings(self) -> list[str]:
        return [] if isinstance(self.frame.columns, pd.RangeIndex) else [str(name) for name in self.frame.columns]

    @property
    def width(self) -> int:
        return self.frame.shape[1]

    @property
    def names(self) -> list[str]:
        return [f"{self.row_name} {number}" for number in self.frame.index + 1]

    def subset(self, rows: list[int]) -> "FrameTable":
        return replace(self, frame=self.frame.iloc[rows])

    def cells(self, column: int, step: int = 1) -> list[str]:
        return [_text(value) for value in self.frame.iloc[::step, column].tolist()]

    def numbers(self, columns: list[int], decimal: str | None) -> np.ndarray:
        chosen = self.frame.iloc[:, columns]
        check_array("the table", chosen.shape, np.float64)
        if not all(map(pd.api.types.is_numeric_dtype, chosen.dtypes)):
            chosen = chosen.apply(pd.to_numeric, errors="coerce")
        matrix = chosen.to_numpy(np.float32 if (chosen.dtypes == np.float32).all() else np.float64, na_value=np.nan)
        for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
            raise RadplError(f"{self.names[row]}, column {columns[column] + 1}: the value is missing or not a number")
        return matrix

    def vectors(self, column: int) -> list[Any]:
        return self.frame.iloc[:, column].tolist()

    def image_files(self, column: int) -> list[bytes] | None:
        """Return the content of each cell if the column holds files, as bytes or as Hugging Face stores images."""
        values: list[Any] = [
            each.get("bytes") if isinstance(each, dict) else each for each in self.frame.iloc[:, column]
        ]
        return values if all(isinstance(value, bytes) and len(value) > 32 for value in values) else None

    def sheet(self) -> Sheet:
        rows = enumerate(zip(*map(self.cells, range(self.width)), strict=True), 1)
        return Sheet([Row(0, self.headings), *(Row(line, list(cells)) for line, cells in rows)], ",")


def _text(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        items = [json.dumps(each, ensure_ascii=False) if isinstance(each, str) else _text(each) for each in value[:8]]
        return f"[{', '.join(items)}]"  # enough to tell what it is
    if isinstance(value, bytes):
        return value[:200].decode(errors="surrogateescape")
    if isinstance(value, dict):
        return "{…}"
    if pd.isna(value):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def read_parquet(content: bytes, options: ReadOptions) -> FrameTable:
    from pyarrow.parquet import ParquetFile  # slow to import, like openpyxl and SciPy's readers below

    file = ParquetFile(BytesIO(content))
    groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
    n_values = sum(group.column(index).num_values for group in groups for index in range(group.num_columns))
    check_array(
        "the table", (n_values + sum(group.total_byte_size for group in groups) // 8,), np.float64, len(content)
    )
    frame = file.read(use_threads=False).to_pandas()
    named = [name for name in frame.index.names if name and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    frame = frame.reset_index(drop=True)
    classes = {name: own for name, own in _hub_classes(file.schema_arrow.metadata or {}).items() if name in frame}
    for column, names in classes.items():
        frame[column] = [_class_names(value, names, column) for value in frame[column]]
    return FrameTable(frame, declared_labels=tuple(classes))


def _hub_classes(metadata: dict[bytes, bytes]) -> dict[str, list[str]]:
    """Return the names of the classes for each column that Hugging Face's metadata gives a class or a list of them."""
    features = json.loads(metadata.get(b"huggingface", b"{}")).get("info", {}).get("features", {})
    classes = {}
    for column, feature in features.items():
        item = feature[0] if isinstance(feature, list) else feature.get("feature", feature)
        if isinstance(item, dict) and item.get("_type") == "ClassLabel":
            classes[column] = item["names"]
    return classes


def _class_names(value: Any, names: list[str], column: str) -> Any:
    """Return the name for a class's number, or the names for a list of numbers. The number -1 marks a hidden label."""
    if isinstance(value, np.ndarray):
        return [_class_names(each, names, column) for each in value if each != -1]
    if pd.isna(value) or value == -1:
        return None
    if value not in range(len(names)):
        raise RadplError(f"its column '{column}' holds the class {value}, which has no name")
    return names[int(value)]


def read_excel(content: bytes, options: ReadOptions) -> Sheet:
    """Read a sheet as cells of text, since it can have titles and remarks just as a CSV file can."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(BytesIO(content)) as archive:
        check_archive(len(archive.infolist()), sum(entry.file_size for entry in archive.infolist()), len(content))
    sheets = {}
    for sheet in load_workbook(BytesIO(content), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # the stored ones may be wrong, or vast
        rows, n_cells = [], 0
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            n_cells += len(values) + 1
            check_array("the sheet", (n_cells,), "U8", len(content))
            if any(cells := list(map(_text, values))):
                rows.append(Row(line, cells))
        width = max((len(row.cells) for row in rows), default=0)
        check_array("the sheet", (len(rows), width), "U8", len(content))
        if rows:
            sheets[sheet.title] = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
    title = _chosen_sheet(sheets, options)
    _refuse_bare_formulas(load_workbook(BytesIO(content), read_only=True)[title], sheets[title])
    return Sheet(sheets[title], ",")


def _refuse_bare_formulas(formulas: Any, rows: list[Row]) -> None:
    """Refuse a column of formulas without stored results, which would otherwise seem empty.

    Programs other than spreadsheets write formulas in that way.
    """
    formulas.reset_dimensions()
    values = {row.line: row.cells for row in rows}
    bare: dict[int, str] = {}
    computed = set()
    for cell in (cell for cells in formulas.iter_rows() for cell in cells if cell.data_type == "f"):
        if any(values.get(cell.row, [])[cell.column - 1 : cell.column]):
            computed.add(cell.column)
        else:
            bare.setdefault(cell.column, cell.coordinate)
    if coordinates := [coordinate for column, coordinate in bare.items() if column not in computed]:
        raise RadplError(
            f"the cell {coordinates[0]} and others in its column hold formulas with no stored values; open the "
            "workbook in a spreadsheet, and save it again"
        )


def _chosen_sheet(sheets: dict[str, list[Row]], options: ReadOptions) -> str:
    tables = [name for name, rows in sheets.items() if len(rows) > 2 and len(rows[0].cells) > 1] or list(sheets)
    names = options.data_key or tables
    if len(names) != 1 or names[0] not in sheets:
        raise RadplError(f"it has the sheets {', '.join(sheets) or '(none)'}; name one with data_key (--data-key)")
    return names[0]


def read_arff(content: bytes, options: ReadOptions) -> FrameTable:
    from scipy.io.arff import loadarff

    # SciPy stores nominal values as ASCII, so other letters travel through it as escapes.
    text = decode_text(content, options.encoding).encode("ascii", "backslashreplace").decode()
    try:
        records, meta = loadarff(StringIO(text))
    except NotImplementedError as error:
        raise RadplError(f"it is a kind of ARFF that cannot be read ({error}); save it as CSV") from error
    frame = pd.DataFrame(records)
    for name, kind in zip(meta.names(), meta.types(), strict=True):
        if kind == "nominal":
            frame[name] = [None if value == b"?" else value.decode("unicode_escape") for value in frame[name]]
    return FrameTable(frame)


def read_json_lines(content: bytes, options: ReadOptions) -> FrameTable:
    records = []
    for number, line in enumerate(decode_text(content, options.encoding).split("\n"), 1):
        try:
            if line.strip():
                records.append(dict(json.loads(line)))
        except (ValueError, TypeError) as error:
            raise RadplError(f"line {number} is not a JSON object") from error
    check_array("the table", (len(records), len(set().union(*records))), object, len(content))
    return FrameTable(pd.DataFrame(records, dtype=object))
