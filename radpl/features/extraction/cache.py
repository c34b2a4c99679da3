"""Rows of features in an SQLite file that every process shares. Any fault in it only makes a row missing."""

import hashlib
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from radpl._utils.cache_folder import FEATURES_FILE, cache_folder, cache_limit, is_cache_off, make_cache_private
from radpl._utils.private import is_private

ROW_TYPE = np.dtype("<f4")
#: A writer holds the file for milliseconds, so a longer wait means that something is stuck.
BUSY_SECONDS = 2
#: A row's last use is known to the hour, so that most reads write nothing.
HOUR = 3600
EVICTED_AT_ONCE = 16
#: The codes of a damaged file. Python gives none for text in it that cannot be decoded.
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT, 0)
SCHEMA = """
PRAGMA auto_vacuum = FULL;
CREATE TABLE IF NOT EXISTS features (key TEXT PRIMARY KEY, used INTEGER, checksum BLOB, content BLOB);
CREATE INDEX IF NOT EXISTS by_use ON features (used);
"""

#: The caches whose folder this process has been through.
_made_private: set[Path] = set()


@dataclass
class FeatureCache:
    #: None while it is switched off, or once it has turned out to be stuck.
    path: Path | None
    max_bytes: int

    @classmethod
    def shared(cls) -> Self:
        """The user's own, as the environment sets it."""
        folder = None if is_cache_off() else cache_folder()
        return cls(folder and folder / FEATURES_FILE, cache_limit())

    def get(self, keys: list[str]) -> dict[str, np.ndarray]:
        """The rows that it has for any of the keys."""
        rows: dict[str, np.ndarray] = {}
        if not (path := self.path):
            return rows
        with self._forgiving(path), closing(_connect(path)) as database, database:
            marks = ", ".join("?" * len(keys))
            query = f"SELECT key, used, checksum, CAST(content AS BLOB) FROM features WHERE key IN ({marks})"
            long_unused = []
            for key, used, checksum, content in database.execute(query, keys).fetchall():
                if checksum == _checksum(str(key), content or b""):
                    rows[key] = np.frombuffer(content, ROW_TYPE)
                if used != _hour():
                    long_unused.append((_hour(), key))
            database.executemany("UPDATE features SET used = ? WHERE key = ?", long_unused)
        return rows

    def put(self, rows: dict[str, np.ndarray]) -> None:
        """Keep the rows by their keys, and drop those that have gone unused longest to stay within the limit."""
        if not (path := self.path) or not rows:
            return
        contents = {key: row.astype(ROW_TYPE).tobytes() for key, row in rows.items()}
        entries = [(key, _hour(), _checksum(key, content), content) for key, content in contents.items()]
        with self._forgiving(path), closing(_connect(path)) as database, database:
            database.executemany("INSERT OR REPLACE INTO features VALUES (?, ?, ?, ?)", entries)
            oldest = f"SELECT rowid FROM features ORDER BY used, rowid LIMIT {EVICTED_AT_ONCE}"
            while _bytes_used(database) > self.max_bytes:
                if database.execute(f"DELETE FROM features WHERE rowid IN ({oldest})").rowcount == 0:
                    break

    @contextmanager
    def _forgiving(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError:
            pass
        except (sqlite3.Error, UnicodeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the primary code, without its refinement
            if code == sqlite3.SQLITE_BUSY:
                self.path = None
            elif code in DAMAGE:
                with suppress(OSError):
                    path.unlink()


def _connect(path: Path) -> sqlite3.Connection:
    if not (path.exists() and is_private(path) and path in _made_private):
        make_cache_private(path.parent)
        with suppress(FileExistsError):
            path.touch(0o600, exist_ok=False)  # SQLite gives its side files the same mode
        _made_private.add(path)
    database = sqlite3.connect(path, timeout=BUSY_SECONDS)
    # What a power cut damages fails its checksum, so nothing waits for the disk.
    database.execute("PRAGMA synchronous = OFF")
    if database.execute("SELECT count(*) FROM sqlite_master WHERE name = 'by_use'").fetchone() == (0,):
        database.executescript(SCHEMA)
    return database


def _bytes_used(database: sqlite3.Connection) -> int:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size


def _checksum(key: str, content: bytes) -> bytes:
    """With the key, so that a damaged index cannot give one image the row of another."""
    return hashlib.sha256(key.encode() + content).digest()


def _hour() -> int:
    return int(time.time()) // HOUR
