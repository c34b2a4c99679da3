"""Where converted networks and features are kept between runs, as the environment sets it."""

import os
import re
from pathlib import Path

from radpl.errors import RadplError

FEATURES_FILE, GRAPH_FILES = "features.sqlite", "graph-*.onnx"
DEFAULT_LIMIT = "4GB"
UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
OFF, ON = ("off", "0", "false", "no"), ("on", "1", "true", "yes", "")


def is_cache_off() -> bool:
    """Whether features are neither looked up nor kept. Converted networks always are."""
    return os.environ.get("RADPL_CACHE", "").lower() in OFF


def cache_folder() -> Path | None:
    """None for a user who has no home."""
    given = os.environ.get("RADPL_CACHE", "")
    try:
        if given.lower() not in OFF + ON:
            return Path(given).expanduser().absolute()
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "radpl"
    except RuntimeError:
        return None


def cache_limit() -> int:
    """The most bytes that the features may take."""
    given = os.environ.get("RADPL_CACHE_SIZE") or DEFAULT_LIMIT
    found = re.fullmatch(r"(\d+(?:\.\d+)?) *([kmgt]?)b?", given.strip().lower())
    if not found:
        raise RadplError(f"RADPL_CACHE_SIZE is a size such as 500MB or 10GB, not '{given}'")
    return int(float(found[1]) * UNITS[found[2]])
