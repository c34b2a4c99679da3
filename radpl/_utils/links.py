"""Paths of files that DVC or the hub has linked into its cache, where they have neither their name nor their folder."""

from pathlib import Path


def resolve_folders(path: Path) -> Path:
    """Return the absolute path with its links to folders resolved. A link to a file stays as it is."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name
