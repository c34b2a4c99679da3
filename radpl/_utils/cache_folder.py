"""Where converted networks and features are kept between runs, as the environment sets it."""

import os
import re
import stat
from contextlib import suppress
from pathlib import Path

from radpl._utils.drafts import is_draft
from radpl._utils.private import make_private
from radpl.errors import RadplError

FEATURES_FILE = "radpl-features.sqlite"
#: The names of our files. RADPL_CACHE may name a folder that holds others.
FEATURE_FILES = re.compile(r"radpl-features\.sqlite(-journal|-wal|-shm)?")
GRAPH_FILES = re.compile(r"graph(-[0-9a-f]{8,})+\.onnx")
DEFAULT_LIMIT = "4GB"
UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
OFF, ON = ("off", "0", "false", "no"), ("on", "1", "true", "yes", "")


def is_cache_off() -> bool:
    """Return whether the user has switched off the cache of features. Converted networks are always kept."""
    return os.environ.get("RADPL_CACHE", "").lower() in OFF


def cache_folder() -> Path | None:
    """Return the cache's folder, or None for a user who has no home folder."""
    given = os.environ.get("RADPL_CACHE", "")
    try:
        if given.lower() not in OFF + ON:
            return Path(given).expanduser().absolute()
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "radpl"
    except RuntimeError:
        return None


def cache_files(folder: Path, names: re.Pattern[str]) -> list[Path]:
    """Return the files of the cache's folder that have such names."""
    return [path for path in folder.glob("*") if names.fullmatch(path.name) and path.is_file()]


def make_cache_private(folder: Path) -> None:
    """Create the folder, and keep other users from our files in it. A folder that has other uses keeps its mode."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    ours = cache_files(folder, FEATURE_FILES) + cache_files(folder, GRAPH_FILES)
    for path in ours:
        with suppress(FileNotFoundError):  # a journal lasts for one transaction
            make_private(path)
    is_common = folder.stat().st_mode & stat.S_ISVTX  # as /tmp is
    if not is_common and all(path in ours or is_draft(path) for path in folder.iterdir()):
        with suppress(PermissionError):  # it is another user's
            make_private(folder)


def cache_limit() -> int:
    """Return the most bytes that the cached features may take."""
    given = os.environ.get("RADPL_CACHE_SIZE") or DEFAULT_LIMIT
    found = re.fullmatch(r"(\d+(?:\.\d+)?) *([kmgt]?)b?", given.strip().lower())
    if not found:
        raise RadplError(f"RADPL_CACHE_SIZE is a size such as 500MB or 10GB, not '{given}'")
    return int(float(found[1]) * UNITS[found[2]])
