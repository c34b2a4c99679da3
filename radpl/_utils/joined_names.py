"""Settings that name several networks, such as ``dinov2-small+siglip2-base``."""

import os

JOIN = "+"


def split_joined(setting: str | os.PathLike[str]) -> list[str]:
    """Return the names or folders that a setting joins. A path that exists is one folder, even with a plus in it."""
    text = os.fspath(setting)
    if isinstance(setting, os.PathLike) or JOIN not in text or os.path.exists(os.path.expanduser(text)):  # noqa: PTH110, PTH111
        return [text]
    return [part.strip() for part in text.split(JOIN)]
