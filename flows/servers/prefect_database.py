"""Prefect's database. Creating it runs over a hundred migrations, which is the longest wait of a first run."""

import asyncio
import os
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from filelock import FileLock

from flows.workspace import Workspace
from flows.workspace.folder import sqlite_uri

DATABASE = "prefect.db"


def database_environment(workspace: Workspace) -> dict[str, str]:
    """Return this process's environment, with the database's location added unless it names one."""
    environment = {"PREFECT_HOME": str(workspace.prefect_home)} | dict(os.environ)
    if not any(name.endswith("DATABASE_CONNECTION_URL") for name in environment):
        database = Path(environment["PREFECT_HOME"]) / DATABASE
        environment["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = sqlite_uri(database, "sqlite+aiosqlite")
    return environment


def migrate() -> None:
    """Bring the database up to date, once for each version of Prefect. A second server or a kill does no harm."""
    home = Path(os.environ["PREFECT_HOME"])
    database, unfinished, done = home / DATABASE, home / "creating", home / f"migrated-{metadata.version('prefect')}"
    with FileLock(home / "migration.lock"):
        if done.exists() and database.exists():
            return
        if unfinished.exists():
            _set_aside(database)
        if not database.exists():
            unfinished.touch()
        from prefect.server.database import provide_database_interface

        asyncio.run(provide_database_interface().create_db())
        unfinished.unlink(missing_ok=True)
        done.touch()


def _set_aside(database: Path) -> None:
    """Rename a half-made database, which would never open. It is not deleted, as the folder may be the user's."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    for suffix in ("", "-wal", "-shm", "-journal"):
        with suppress(FileNotFoundError):
            Path(f"{database}{suffix}").rename(database.with_name(f"unfinished-{stamp}.db{suffix}"))
