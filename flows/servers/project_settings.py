"""Prefect's settings in a project's files. We read the files, as Prefect reads its settings only once."""

import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dotenv import dotenv_values

from flows.workspace import Workspace
from radpl.errors import RadplError

#: The files in Prefect's order of precedence. The environment comes before them all, and the profile after.
FILES = (".env", "prefect.toml", "pyproject.toml")
PATHS = ("PREFECT_HOME", "PREFECT_PROFILES_PATH")


def adopt_project_settings(workspace: Workspace) -> dict[str, Path]:
    """Add the project's Prefect settings to the environment, and return the file that each came from.

    Variables that are already set stay. Prefect looks only in the current folder, but we read the workspace's files
    too, for a command in a subfolder or in the copy that `dvc exp run --temp` makes.
    """
    sources = {}
    folders = [workspace.home] if workspace.is_throwaway else [Path.cwd(), workspace.home]
    for path in (folder / name for folder in folders for name in FILES):
        for key, value in _read(path).items():
            if key in os.environ:
                continue
            os.environ[key] = str(path.parent / Path(value).expanduser()) if key in PATHS else value
            sources[key] = path
    return sources


def _read(path: Path) -> dict[str, str]:
    """Return a file's Prefect settings under the names of their variables."""
    try:
        if path.name == ".env":
            variables = {key.upper(): value for key, value in dotenv_values(path).items() if value}
            return {key: value for key, value in variables.items() if key.startswith("PREFECT_")}
        content = tomllib.loads(path.read_text("utf-8")) if path.is_file() else {}
        if path.name == "pyproject.toml":
            content = content.get("tool", {}).get("prefect", {})
        return dict(_variables("PREFECT", content))
    except (ValueError, AttributeError) as error:
        raise RadplError(f"{path}: cannot read Prefect's settings ({error}); correct that file") from error


def _variables(prefix: str, table: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield ``[api] url`` as PREFECT_API_URL, and so on. Lists are left for Prefect to read."""
    for key, value in table.items():
        name = f"{prefix}_{key.upper()}"
        if isinstance(value, dict):
            yield from _variables(name, value)
        elif isinstance(value, str | int | float):
            yield name, str(value)
