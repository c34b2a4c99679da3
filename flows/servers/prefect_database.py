"""Prefect's database. Creating it runs over a hundred migrations, the longest wait of a first run."""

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
    """This process's variables, and where the database is unless they say so."""
    environment = {"PREFECT_HOME": str(workspace.prefect_home)} | dict(os.environ)
    if not any(name.endswith("DATABASE_CONNECTION_URL") for name in environment):
        database = Path(environment["PREFECT_HOME"]) / DATABASE
        environment["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = sqlite_uri(database, "sqlite+aiosqlite")
    return environment


def migrate() -> None:
    """Bring the database up to date, once a version, and safely against a second server or a kill."""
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
    """One that a kill has left half made never opens again. The folder may be the user's own, so nothing is deleted."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    for suffix in ("", "-wal", "-shm", "-journal"):
        with suppress(FileNotFoundError):
            Path(f"{database}{suffix}").rename(database.with_name(f"unfinished-{stamp}.db{suffix}"))
