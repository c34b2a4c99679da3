"""Every kind of file that can be read, and how to know one by its first bytes or else by its name."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from typing import Any, Literal

from radpl.datasets import frames, matlab, variables
from radpl.datasets.cells import read_delimited
from radpl.datasets.limits import read_expanding
from radpl.errors import RadplError


@dataclass(frozen=True)
class Format:
    name: str
    kind: Literal["image", "arrays", "table", "archive", "compression"]
    suffixes: tuple[str, ...]
    signature: bytes | None = None
    #: From the content to named arrays, from the content and the options to a table, or from a stream to a stream.
    read: Callable[..., Any] | None = None


TEXT = Format("CSV and other delimited text", "table", (".csv", ".tsv", ".data", ".tab"), None, read_delimited)
MATLAB = Format("MATLAB", "arrays", (".mat",), rb"MATLAB \d|\x89HDF\r\n", matlab.read_matlab)
LIBSVM = Format(
    "libsvm",
    "arrays",
    (".libsvm", ".svm", ".svmlight"),
    rb"(?:#.*\n)*[-+\d.,]+[ \t]+(?:qid|\d+):[-+\d.]",
    variables.read_libsvm,
)
#: An image's name is Pillow's for it.
FORMATS = (
    Format("JPEG", "image", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff"),
    Format("PNG", "image", (".png",), rb"\x89PNG\r\n"),
    Format("PPM", "image", (".pgm", ".ppm", ".pbm", ".pnm"), rb"P[2356]\s+(?:#.*\s+)*\d+\s+\d+\s+\d"),
    Format("BMP", "image", (".bmp",), rb"(?s)BM.{4}\0\0\0\0"),
    Format("TIFF", "image", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]"),
    Format("GIF", "image", (".gif",), rb"GIF8[79]a"),
    Format("WEBP", "image", (".webp",), rb"(?s)RIFF.{4}WEBP"),
    Format("AVIF", "image", (".avif",), rb"(?s).{4}ftypavi[fs]"),
    Format("HEIF", "image", (".heic", ".heif", ".hif"), rb"(?s).{4}ftyp(?:hei[cxms]|hev[cx]|m[is]f1)"),
    MATLAB,
    Format("NumPy", "arrays", (".npy", ".npz"), rb"\x93NUMPY", variables.read_numpy),
    Format("IDX", "arrays", ("-ubyte", ".idx"), rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x04]", variables.read_idx),
    LIBSVM,
    Format("Parquet", "table", (".parquet", ".pq"), rb"PAR1", frames.read_parquet),
    Format("Excel", "table", (".xlsx", ".xlsm"), None, frames.read_excel),
    Format("ARFF", "table", (".arff",), rb"(?i)(?:\s|%.*\n)*@relation", frames.read_arff),
    Format("JSON Lines", "table", (".jsonl", ".ndjson"), None, frames.read_json_lines),
    TEXT,
    Format("zip", "archive", (".zip",)),
    Format("tar", "archive", (".tar", ".tgz", ".tar.gz", ".tbz2", ".tar.bz2", ".txz", ".tar.xz")),
    Format("gzip", "compression", (".gz",), rb"\x1f\x8b", gzip.open),
    Format("bzip2", "compression", (".bz2",), rb"BZh\d1AY", bz2.open),
    Format("xz", "compression", (".xz",), rb"\xfd7zXZ", lzma.open),
)
#: Enough of a file's start to know it by.
HEAD_BYTES = 512


def of_kind(*kinds: str) -> list[Format]:
    return [format for format in FORMATS if format.kind in kinds]


def by_name(name: str) -> Format | None:
    """The format that a name promises. For a compressed file that is its content's, if the name tells it."""
    lowered = name.lower()
    found = next((format for format in FORMATS if lowered.endswith(format.suffixes)), None)
    if found and found.kind == "compression":
        inner = by_name(lowered.rpartition(".")[0])
        return inner if inner and inner.kind in ("arrays", "table") else found
    return found


def by_content(head: bytes) -> Format | None:
    return next((format for format in FORMATS if format.signature and re.match(format.signature, head)), None)


def is_kind(format: Format | None, *kinds: str) -> bool:
    return format is not None and format.kind in kinds


def refuse_stand_in(head: bytes, so: str = "holds no rows of numbers") -> None:
    """Name what a failed download or checkout leaves in a file's place."""
    if not head:
        raise RadplError(f"the file is empty, so it {so}")
    if head.startswith(b"version https://git-lfs"):
        raise RadplError("it is a Git LFS pointer, not the file itself; run `git lfs pull`")
    if re.match(rb"(?i)\s*<(!doctype html|html)", head):
        raise RadplError(f"it is a web page, so it {so}; download it again")


def identify(name: str, content: bytes) -> tuple[Format, bytes]:
    """The format of a file of arrays or of a table, and its content without any compression."""
    refuse_stand_in(content[:HEAD_BYTES])
    found = by_content(content[: 16 * HEAD_BYTES])
    if found and found.kind == "compression" and found.read:
        with found.read(BytesIO(content)) as stream:
            content = read_expanding(stream, len(content))
        refuse_stand_in(content[:HEAD_BYTES])
        found = by_content(content[: 16 * HEAD_BYTES])
    for format in (found, by_name(name)):
        if format and format.kind in ("arrays", "table"):
            return format, content
    # UTF-16 has a zero in every other byte, but text has no run of control characters.
    if re.search(rb"[\x01-\x08\x0e-\x19]", content[:HEAD_BYTES]) and not content.startswith((b"\xff\xfe", b"\xfe\xff")):
        kinds = ", ".join(format.name for format in of_kind("archive", "arrays", "table"))
        raise RadplError(f"not a kind of file that can be read; give a folder of images, or one of: {kinds}")
    return TEXT, content
