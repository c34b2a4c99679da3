"""The file formats that can be read, and how to recognise each by its first bytes or by its name."""

import re
from dataclasses import dataclass
from io import BytesIO
from pkgutil import resolve_name
from typing import Any, Literal

from radpl._utils.limits import read_expanding
from radpl.errors import RadplError, refuse_stand_in
from radpl.images.decoding import IMAGE_FORMATS


@dataclass(frozen=True)
class Format:
    name: str
    kind: Literal["image", "arrays", "table", "archive", "compression"]
    suffixes: tuple[str, ...]
    signature: bytes | None = None
    #: The import path of its reader, which is imported only for a file of this format.
    reader: str = ""

    def read(self, *arguments: Any) -> Any:
        """Call the format's reader.

        A reader of arrays takes the file's content, a reader of tables takes the content and the options, and a
        decompressor takes a stream.
        """
        try:
            read = resolve_name(self.reader)
        except ModuleNotFoundError as error:
            raise RadplError(f"reading {self.name} needs the package {error.name}, which is not installed") from error
        return read(*arguments)


ARRAYS, TABLES = "radpl.datasets.arrays", "radpl.datasets.tables"
TEXT = Format(
    "CSV and other delimited text", "table", (".csv", ".tsv", ".data", ".tab"), None, f"{TABLES}.cells:read_delimited"
)
MATLAB = Format("MATLAB", "arrays", (".mat",), rb"MATLAB \d", f"{ARRAYS}.matlab:read_matlab")
#: HDF5 is recognised by its content alone, because an .h5 file beside a set is often a network's weights.
HDF5 = Format("HDF5", "arrays", (), rb"\x89HDF\r\n", f"{ARRAYS}.matlab:read_hdf5")
LIBSVM = Format(
    "libsvm",
    "arrays",
    (".libsvm", ".svm", ".svmlight"),
    rb"(?:#.*\n)*[-+\d.,]+[ \t]+(?:qid|\d+):[-+\d.]",
    f"{ARRAYS}.variables:read_libsvm",
)
#: A project of Teachable Machine is a zip file under another suffix.
ZIP = Format("zip", "archive", (".zip", ".tm"))
FORMATS = (
    *(Format(name, "image", *known_by) for name, known_by in IMAGE_FORMATS.items()),
    MATLAB,
    HDF5,
    Format("NumPy", "arrays", (".npy", ".npz"), rb"\x93NUMPY", f"{ARRAYS}.variables:read_numpy"),
    Format("IDX", "arrays", ("-ubyte", ".idx"), rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x04]", f"{ARRAYS}.variables:read_idx"),
    LIBSVM,
    Format("Parquet", "table", (".parquet", ".pq"), rb"PAR1", f"{TABLES}.frames:read_parquet"),
    Format("Excel", "table", (".xlsx", ".xlsm"), None, f"{TABLES}.frames:read_excel"),
    Format("ARFF", "table", (".arff",), rb"(?i)(?:\s|%.*\n)*@relation", f"{TABLES}.frames:read_arff"),
    Format("JSON Lines", "table", (".jsonl", ".ndjson"), None, f"{TABLES}.frames:read_json_lines"),
    TEXT,
    ZIP,
    Format("tar", "archive", (".tar", ".tgz", ".tar.gz", ".tbz2", ".tar.bz2", ".txz", ".tar.xz")),
    Format("gzip", "compression", (".gz",), rb"\x1f\x8b", "gzip:open"),
    Format("bzip2", "compression", (".bz2",), rb"BZh\d1AY", "bz2:open"),
    Format("xz", "compression", (".xz",), rb"\xfd7zXZ", "lzma:open"),
)
#: The endings of files that hold a single array.
ONE_ARRAY = re.compile(r"([-.]idx\d?(-ubyte)?|-ubyte|\.npy)(\.gz)?$")
#: This many bytes from the start of a file are enough to recognise its format.
HEAD_BYTES = 512


def of_kind(*kinds: str) -> list[Format]:
    return [format for format in FORMATS if format.kind in kinds]


def by_name(name: str) -> Format | None:
    """Return the format that a file's name stands for. For a name such as train.csv.gz, it is that of the content."""
    lowered = name.lower()
    found = next((format for format in FORMATS if lowered.endswith(format.suffixes)), None)
    if found and found.kind == "compression":
        inner = by_name(lowered.rpartition(".")[0])
        return inner if inner and inner.kind in ("arrays", "table") else found
    return found


def by_content(head: bytes) -> Format | None:
    return next((format for format in FORMATS if format.signature and re.match(format.signature, head)), None)


def kind_by_name(name: str) -> str | None:
    """Return the kind of file that a name stands for, such as "image" or "table", or None if it is unknown."""
    format = by_name(name)
    return format.kind if format else None


def refuse_pickle(head: bytes) -> None:
    if re.match(rb"\x80[\x02-\x05][}\]c(\x95]", head):
        raise RadplError(
            "it is a Python pickle, which radpl never loads because it can run code. Save the arrays with numpy.savez "
            "instead, or for CIFAR, download its MATLAB version"
        )


def identify(name: str, content: bytes) -> tuple[Format, bytes]:
    """Return the format of a file of arrays or of a table, and the file's decompressed content."""
    refuse_stand_in(content, "holds no rows of numbers")
    found = by_content(content[: 16 * HEAD_BYTES])
    if found and found.kind == "compression":
        with found.read(BytesIO(content)) as stream:
            content = read_expanding(stream, len(content))
        refuse_stand_in(content, "holds no rows of numbers")
        found = by_content(content[: 16 * HEAD_BYTES])
    refuse_pickle(content)
    if found is HDF5 and (by_name(name) is MATLAB or b"MATLAB_class" in content):
        return MATLAB, content
    for format in (found, by_name(name)):
        if format and format.kind in ("arrays", "table"):
            return format, content
    # UTF-16 has a zero in every other byte, but text has no run of control characters.
    if re.search(rb"[\x01-\x08\x0e-\x19]", content[:HEAD_BYTES]) and not content.startswith((b"\xff\xfe", b"\xfe\xff")):
        kinds = ", ".join(format.name for format in of_kind("archive", "arrays", "table"))
        raise RadplError(f"radpl cannot read this kind of file; give a folder of images, or one of: {kinds}")
    return TEXT, content
