"""The feature cache: rows of features in an SQLite file that all of a user's processes share.

A fault in the file never raises an error. It only causes cache misses.
"""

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
#: How long to wait for a locked file. A writer holds it for milliseconds, so a longer wait means that one is stuck.
BUSY_SECONDS = 2
#: A row's last use is recorded only to the hour, so that most reads write nothing.
HOUR = 3600
EVICTED_AT_ONCE = 16
#: SQLite's error codes for a damaged file. 0 stands for text that cannot be decoded, for which Python gives no code.
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT, 0)
SCHEMA = """
PRAGMA auto_vacuum = FULL;
CREATE TABLE IF NOT EXISTS features (key TEXT PRIMARY KEY, used INTEGER, checksum BLOB, content BLOB);
CREATE INDEX IF NOT EXISTS by_use ON features (used);
"""

#: The cache files whose folder this process has already made private to the user.
_made_private: set[Path] = set()


@dataclass
class FeatureCache:
    #: The SQLite file. It is None while the cache is switched off, or once its lock has turned out to be stuck.
    path: Path | None
    max_bytes: int

    @classmethod
    def shared(cls) -> Self:
        """Return the user's cache, with the folder and the size limit that the environment sets."""
        folder = None if is_cache_off() else cache_folder()
        return cls(folder and folder / FEATURES_FILE, cache_limit())

    def get(self, keys: list[str]) -> dict[str, np.ndarray]:
        """Return the cached rows by key. Keys that are missing, or whose row is damaged, are left out."""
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
        """Store the rows under their keys, and evict the least recently used rows to stay within the size limit."""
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
        """Swallow the cache's errors. Stop using a file that is stuck, and delete one that is damaged."""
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
    # Do not wait for the disk: a row that a power cut damages fails its checksum and is computed again.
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
    """Hash a row together with its key, so that a damaged index cannot give one image the row of another."""
    return hashlib.sha256(key.encode() + content).digest()


def _hour() -> int:
    return int(time.time()) // HOUR
