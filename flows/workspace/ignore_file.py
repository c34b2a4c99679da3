"""Adding to a .gitignore, which may be the user's own."""

import os
from collections.abc import Iterable
from pathlib import Path

from radpl._utils.atomic import write_bytes


def ignore(folder: Path, patterns: Iterable[str]) -> bool:
    """Append to the folder's .gitignore the patterns that it lacks. Return whether there were any."""
    path = folder / ".gitignore"
    content = path.read_bytes() if path.exists() else b""
    missing = [line for line in map(os.fsencode, patterns) if line not in content.splitlines()]
    if not missing:
        return False
    if content and not content.endswith(b"\n"):
        content += b"\n"
    write_bytes(path, content + b"\n".join(missing) + b"\n")
    return True
