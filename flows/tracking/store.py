"""Opening the MLflow store, which includes creating it safely and repairing its paths after a move."""

import logging
import os
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from flows._utils.interrupts import postponed
from flows.workspace import Workspace
from flows.workspace.folder import sqlite_file, sqlite_uri
from radpl.errors import RadplError

#: MLflow stores absolute locations, in these columns.
LOCATION_COLUMNS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]
#: An experiment's tag for the mlruns folder that its locations were written under.
ROOT_TAG = "radpl.artifact_root"

#: The optional extra of this package that installs each driver.
DRIVERS = {"psycopg": "postgres", "psycopg2": "postgres", "boto3": "s3", "botocore": "s3"}

# MLflow logs a database error with its traceback and then raises it; `store_errors` reports it.
logging.getLogger("mlflow.store.db.utils").addFilter(lambda record: not record.exc_info)


def shown(uri: str) -> str:
    """Return the address without any credentials."""
    host = urlsplit(uri).netloc
    return uri.replace(host, host.rpartition("@")[2], 1) if host else uri


@contextmanager
def store_errors(uri: str) -> Iterator[None]:
    """Turn the errors of MLflow and of its database into one line that names the store."""
    try:
        # An interrupt amid a query leaves its cursor open, and SQLite then refuses to close the runs.
        with postponed() if sqlite_file(uri) else nullcontext():
            yield
    except ImportError as error:
        if (extra := DRIVERS.get(error.name or "")) is None:
            raise
        raise RadplError(
            f"the MLflow store at {shown(uri)} needs the package {error.name}; install radpl with its `{extra}` extra"
        ) from error
    except (MlflowException, SQLAlchemyError, sqlite3.Error) as error:
        # SQLAlchemy and MLflow each wrap the driver's error, whose message is the useful one.
        original = getattr(error, "orig", None) or getattr(error.__cause__, "orig", None) or error
        cause = str(original).splitlines()[0].replace(uri, shown(uri))
        if "Max retries exceeded" in cause or "timeout exception" in cause:
            cause = "the server cannot be reached"
        raise RadplError(
            f"the MLflow store at {shown(uri)} failed: {cause}. Finished fits are kept for the next run"
        ) from error


def local_folder(location: str) -> Path | None:
    """Return the folder that an artifact location names, or None if it is not on this machine."""
    address = urlsplit(location)
    return Path(url2pathname(address.path)) if address.scheme == "file" else None


def every_page(search: Callable[..., Any], *arguments: Any, **options: Any) -> list[Any]:
    """Return everything that an MLflow search finds. A single call of the search gives only one page."""
    found = list(page := search(*arguments, **options))
    while page.token:
        found += (page := search(*arguments, **options, page_token=page.token))
    return found


def unless_missing(fetch: Callable[..., Any], *arguments: Any) -> Any:
    """Return the result of ``fetch``, or None if the store has no such object."""
    try:
        return fetch(*arguments)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def artifact_root(uri: str) -> str | None:
    """Return the folder mlruns beside a SQLite store, or None for other stores, which choose their own."""
    database = sqlite_file(uri)
    return (database.parent / "mlruns").as_uri() if database else None


def open_store(workspace: Workspace) -> MlflowClient:
    uri = workspace.tracking_uri
    with store_errors(uri):
        if database := sqlite_file(uri):
            database.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{database}.lock"):
                if not database.exists():
                    _create(database)
                _follow_move(database, artifact_root(uri) or "")
        return MlflowClient(uri, workspace.registry_uri)


def _create(database: Path) -> None:
    """Create the database under a temporary name, since one that a kill leaves half migrated never opens again."""
    draft = database.with_name(f"{database.name}.{os.getpid()}.new")
    drafts = re.compile(rf"{re.escape(database.name)}\.\d+\.new(-journal|-wal|-shm)?")
    for path in database.parent.iterdir():
        if drafts.fullmatch(path.name):  # the caller holds the lock, so a kill has left it
            path.unlink()
    MlflowClient(sqlite_uri(draft)).search_experiments(max_results=1)
    draft.replace(database)


def _follow_move(database: Path, root: str) -> None:
    """Rewrite the absolute paths in the store, if its folder has moved."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'experiment_tags'").fetchone():
            return
        query = "SELECT DISTINCT value FROM experiment_tags WHERE key = ? AND value != ?"
        for (old,) in connection.execute(query, (ROOT_TAG, root)).fetchall():
            for table, column in LOCATION_COLUMNS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": f"{old}/", "new": f"{root}/"},
                )
            connection.execute(
                "UPDATE experiment_tags SET value = ? WHERE key = ? AND value = ?", (root, ROOT_TAG, old)
            )
