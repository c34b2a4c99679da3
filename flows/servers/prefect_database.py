"""Prefect's database. Creating it runs over a hundred migrations, the longest wait of a first run."""

import asyncio
import os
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
        if unfinished.exists() or not database.exists():
            unfinished.touch()
            for leftover in home.glob(f"{DATABASE}*"):
                leftover.unlink()
        from prefect.server.database import provide_database_interface

        asyncio.run(provide_database_interface().create_db())
        unfinished.unlink(missing_ok=True)
        done.touch()
