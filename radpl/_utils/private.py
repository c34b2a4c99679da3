"""Keeping a file or a folder from the machine's other users."""

import stat
from pathlib import Path

OTHERS = stat.S_IRWXG | stat.S_IRWXO


def is_private(path: Path) -> bool:
    """Return whether only its owner has any access to the path."""
    return not path.stat().st_mode & OTHERS


def make_private(path: Path) -> None:
    """Take away all access but the owner's."""
    if not is_private(path):
        path.chmod(stat.S_IMODE(path.stat().st_mode) & ~OTHERS)
