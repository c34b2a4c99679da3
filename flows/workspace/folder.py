"""Where a workspace keeps things."""

import os
import re
import stat
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from flows import allow_user_flows_folder
from flows._utils.console import say
from radpl._utils.atomic import write_text
from radpl._utils.digest import digest
from radpl._utils.private import make_private
from radpl.errors import RadplError


@dataclass(frozen=True)
class Workspace:
    """A folder with params.yaml and dvc.yaml, and the paths of what it holds."""

    #: Holds params.yaml and what DVC tracks.
    root: Path
    #: Holds the tracking store and finished fits. It differs from ``root`` under ``dvc exp run --temp``, which
    #: works in a copy that is thrown away.
    home: Path

    @classmethod
    def find(cls, start: Path = Path()) -> "Workspace":
        """Return the workspace that ``start`` is in, or else that folder itself, and make its modules importable."""
        here = start.resolve()
        root = next((folder for folder in (here, *here.parents) if _is_workspace(folder)), here)
        if str(root) not in sys.path:
            sys.path.append(str(root))  # for methods named by import path; last, so that it shadows nothing
            allow_user_flows_folder()
        original = Path(os.environ.get("DVC_ROOT", root))
        return cls(root, original if root.is_relative_to(original / ".dvc") else root)

    @classmethod
    def require(cls, start: Path = Path()) -> "Workspace":
        workspace = cls.find(start)
        if not workspace.exists:
            raise RadplError(
                f"{workspace.root} is not in a workspace (no params.yaml and dvc.yaml); make one with `radpl init DIR`"
            )
        return workspace

    @property
    def exists(self) -> bool:
        """Whether it is a real workspace. Outside one, a command takes the current folder for its workspace."""
        return _is_workspace(self.root)

    @property
    def is_throwaway(self) -> bool:
        """Whether this is the temporary copy in which DVC runs an experiment."""
        return self.root != self.home

    @property
    def params(self) -> Path:
        return self.root / "params.yaml"

    @property
    def data(self) -> Path:
        return self.root / "data"

    @property
    def features(self) -> Path:
        return self.root / "features"

    @property
    def sources(self) -> Path:
        return self.root / "radpl.sources"

    @property
    def results(self) -> Path:
        return self.root / "results"

    @property
    def report(self) -> Path:
        return self.root / "report"

    def model_file(self, name: str) -> Path:
        return self.root / "models" / f"{name}.radpl"

    def inputs_file(self, name: str) -> Path:
        """Return the file that holds the hash of a model's data and settings."""
        return self.root / "models" / f"{name}.inputs"

    def answers_file(self, name: str) -> Path:
        return self.root / "answers" / f"{name}.csv"

    @property
    def database(self) -> Path:
        return self.home / "mlflow.db"

    @property
    def tracking_uri(self) -> str:
        return self._anchored(os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri(self.database))

    @property
    def registry_uri(self) -> str:
        return self._anchored(os.environ.get("MLFLOW_REGISTRY_URI") or self.tracking_uri)

    @property
    def has_own_store(self) -> bool:
        """Whether the tracking store is the workspace's own database, however its address is spelled."""
        database = sqlite_file(self.tracking_uri)
        return database is not None and database.resolve() == self.database.resolve()

    @property
    def state(self) -> Path:
        """The folder for finished fits, locks and Prefect's database, which is private and keeps itself out of git."""
        folder = self.home / ".radpl"
        if not (folder / ".gitignore").exists():
            write_text(folder / ".gitignore", "*\n")
        if not folder.stat().st_mode & stat.S_ISGID:  # that bit marks a folder that a group shares
            with suppress(OSError):  # it may be another user's, or on a disk that has no modes
                make_private(folder)
        return folder

    @property
    def prefect_home(self) -> Path:
        folder = self.state / "prefect"
        folder.mkdir(exist_ok=True)
        return folder

    @property
    def last_experiment(self) -> Path:
        """The file that names the experiment at which MLflow's UI opens: the first that the last command fitted."""
        return self.state / "last-experiment"

    def lock(self, name: str) -> FileLock:
        """Return a lock between processes, which the system frees when its holder dies."""
        return FileLock(self.state / "locks" / digest(name))

    @contextmanager
    def exclusive(self, name: str) -> Iterator[None]:
        """Hold the lock of this name, and say so if it has to be waited for."""
        lock = self.lock(name)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            say(f"Waiting for another run that is working on {name}")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def commit(self) -> str | None:
        return git(self.home, "rev-parse", "HEAD")

    def is_dirty(self) -> bool:
        """Return whether tracked files differ from the commit. dvc.lock does not count, as a run rewrites it."""
        return bool(git(self.home, "status", "--porcelain", "--untracked-files=no", "--", ".", ":!dvc.lock"))

    def dvc(self, *arguments: str) -> str:
        """Run a DVC command and return what it prints."""
        done = subprocess.run(dvc_command(*arguments), cwd=self.root, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RadplError(f"`dvc {' '.join(arguments)}` failed: {done.stderr.strip() or done.stdout.strip()}")
        return done.stdout

    def _anchored(self, uri: str) -> str:
        """Make a store's relative address absolute, and never within a copy that DVC throws away."""
        start = self.home if self.is_throwaway else Path.cwd()
        if relative := re.fullmatch(r"sqlite:///(?!/|:memory:|file:)(.+)", uri):
            return f"{sqlite_uri(start)}/{relative[1].removeprefix('./')}"
        is_folder = ":" not in uri and not uri.startswith("databricks")
        if is_folder or re.match("file:(?!/)", uri):
            return (start / uri.removeprefix("file:")).as_uri()
        return uri


def git(folder: Path, *arguments: str) -> str | None:
    """Run a git command and return what it prints, or None if it fails or git is not installed."""
    try:
        done = subprocess.run(["git", *arguments], cwd=folder, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        return None
    return None if done.returncode else done.stdout.strip()


def sqlite_uri(path: Path, driver: str = "sqlite") -> str:
    """Return the address of an SQLite file. It escapes % and ?, which mean something else to SQLAlchemy."""
    return f"{driver}:///{str(path).replace('%', '%25').replace('?', '%3F')}"


def sqlite_file(uri: str) -> Path | None:
    """Return the file of an SQLite store, or None for the address of any other store."""
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "").absolute() if uri.startswith("sqlite:///") else None


def path_within(folder: Path, path: Path) -> Path | None:
    """Return a path as seen from a folder, or None if it lies outside.

    Links are followed on the way to the folder but not within it, where DVC may have linked files into its cache.
    """
    folder, whole = folder.resolve(), Path(os.path.abspath(path.expanduser()))  # noqa: PTH100  (it follows no link)
    for start in (*reversed(whole.parents), whole):
        if start.resolve().is_relative_to(folder):
            return start.resolve().relative_to(folder) / whole.relative_to(start)
    return None


def dvc_command(*arguments: str) -> list[str]:
    return [sys.executable, "-m", "dvc", *arguments]


def _is_workspace(folder: Path) -> bool:
    pipeline = folder / "dvc.yaml"
    return (folder / "params.yaml").is_file() and pipeline.is_file() and b"radpl" in pipeline.read_bytes()
