"""Keeping the registry's champion and models/NAME.radpl the same, whichever of the two has changed.

The gate, a person's choice and MLflow's UI change the registry. Git and DVC change dvc.lock and the file.
"""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import Timeout

from flows._utils.console import say
from flows.config.params import load_params
from flows.release.decision import Decision, experiment_of
from flows.release.lock_entry import LockEntry, md5_of, stage_of
from flows.tracking.registry import Registry, number_of, verdict_tags
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from flows.workspace.data_versions import is_in_cache
from flows.workspace.folder import sqlite_file
from flows.workspace.lineage import fetch_file
from radpl._utils.atomic import write_bytes
from radpl.errors import RadplError, at
from radpl.model import Model
from radpl.model.files import model_from_bytes
from radpl.release.contenders import record_of
from radpl.storage.record import Verdict


class MissingChampion(RadplError):
    """dvc.lock names a champion that is neither here nor in DVC's cache or remote."""


@dataclass(frozen=True)
class LastSeen:
    """The state of the workspace when it last agreed with the registry."""

    #: The MD5 of the champion's file.
    file: str | None
    lock: LockEntry | None
    #: Whether a choice by hand could not be recorded in that lock. Checking the lock out must not undo the choice.
    is_overruled: bool = False


@dataclass(frozen=True)
class ChampionFile:
    tracker: Tracker
    name: str
    alias: str

    @property
    def workspace(self) -> Workspace:
        return self.tracker.workspace

    @property
    def registry(self) -> Registry:
        return Registry(self.tracker.client, self.name)

    @property
    def path(self) -> Path:
        return self.workspace.model_file(self.name)

    def sync_to_registry(self) -> None:
        """Give the alias to a champion that has come with git and DVC, or that the registry has lost.

        A registry that others share keeps its champion, since this clone may be at an old commit.
        """
        lock, content = LockEntry.read(self.workspace, self.name), self._content()
        with self.tracker.errors():
            if self.registry.holder(self.alias) is None:
                self._restore(lock, content)
            elif lock and self.has_own_registry:
                self._follow(lock, content)

    def write(self) -> None:
        """Make the file the champion, so that whoever deploys it gets no model that was held back."""
        if (number := self.registry.holder(self.alias)) is None:
            return
        champion, content = self.registry.model_file(number), self._content()
        lock = LockEntry.read(self.workspace, self.name)
        if content != champion:
            if content is not None and not self._is_kept_elsewhere(content, lock):
                self._set_aside(content)
            write_bytes(self.path, champion)
        seen = self._last_seen()
        self._remember(LastSeen(md5_of(champion), lock, bool(seen and seen.lock == lock and seen.is_overruled)))

    def commit(self) -> bool:
        """Record the file in dvc.lock and in DVC's cache. Return whether they now have it."""
        lock, content = LockEntry.read(self.workspace, self.name), self._content()
        if lock is None or content is None:
            return False
        if lock.champion == md5_of(content):
            return True
        is_committed = self._commit_output(lock)
        self._remember(LastSeen(md5_of(content), LockEntry.read(self.workspace, self.name), not is_committed))
        return is_committed

    def is_locked_for(self, key: str) -> bool:
        """Return whether dvc.lock says that the inputs with this key have been judged."""
        lock = LockEntry.read(self.workspace, self.name)
        return lock is not None and lock.inputs == md5_of(key.encode())

    def _commit_output(self, lock: LockEntry) -> bool:
        inputs = self.workspace.inputs_file(self.name)
        if not inputs.exists() or lock.inputs != md5_of(inputs.read_bytes()):
            return False  # DVC would take inputs that were never trained on for done
        try:
            self.workspace.dvc("commit", "--force", stage_of(self.name))
        except RadplError:  # as while another DVC command is at work
            return False
        return True

    def _restore(self, lock: LockEntry | None, content: bytes | None) -> None:
        """Fill a registry that has no champion: from dvc.lock, unless the file is a release that DVC has yet to see."""
        if lock and not self._is_newer_release(content, lock):
            content = self._locked_content(lock, content)
        if content is None or not (lock or _verdict_in(content)):
            return
        self._adopt(content)
        if lock and lock.champion == md5_of(content):
            self._accept_decision(lock)
        self._remember(LastSeen(md5_of(content), lock))

    def _is_newer_release(self, content: bytes | None, lock: LockEntry) -> bool:
        if content is None or md5_of(content) == lock.champion:
            return False
        verdict = _verdict_in(content)
        return verdict is not None and verdict.is_released and not is_in_cache(self.workspace, md5_of(content))

    def _follow(self, lock: LockEntry, content: bytes | None) -> None:
        """Move the alias if git or DVC has brought another champion since the workspace was last seen."""
        seen = self._last_seen() or LastSeen(self._md5_if_registered(content), lock)
        if seen.is_overruled and lock == seen.lock:
            return
        is_checked_out = content is not None and md5_of(content) == lock.champion
        has_arrived = lock.champion != seen.file and (lock != seen.lock or is_checked_out)
        if has_arrived:
            self._adopt(self._locked_content(lock, content))
        last = Decision.last(self.registry, self.alias)
        has_other_inputs = lock != seen.lock and lock.inputs and not (last and last.is_for(lock.inputs))
        if has_arrived or has_other_inputs:
            self._accept_decision(lock)
        self._remember(LastSeen(lock.champion if has_arrived else seen.file, lock))

    def _locked_content(self, lock: LockEntry, content: bytes | None) -> bytes:
        if content is not None and md5_of(content) == lock.champion:
            return content
        if number := self._version_with(lock.champion):
            return self.registry.model_file(number)
        try:
            return fetch_file(self.workspace, self.path, lock.champion)
        except RadplError as error:
            raise MissingChampion(
                f"dvc.lock names a champion of {self.name} that is not here ({error}). Have it pushed and run `dvc "
                f"pull`, or do without it: `RADPL_FORCE=1 dvc repro --force {stage_of(self.name)}`"
            ) from error

    def _adopt(self, content: bytes) -> None:
        """Give the alias to the version that is this file, and register the file first if there is none."""
        known = self._version_with(md5_of(content))
        number = known or self._register(content)
        self.registry.describe(self.registry.version(number))
        if self.registry.holder(self.alias) == number:
            return
        if known:  # its own rollback still leads to the version that it once replaced
            self.registry.set_alias(self.alias, number)
        else:
            self.registry.promote(self.alias, number)
        say(f"{self.name}@{self.alias} is now version {number}, which is this workspace's {self._shown_path}")

    def _register(self, content: bytes) -> int:
        with at(self._shown_path):
            model = Model.of(model_from_bytes(content))
        record = record_of(model)
        accuracy = record.measurements[0].accuracy if record.measurements else None
        with self.tracker.run(
            experiment_of(self.name), f"From {self._shown_path}", self.name, md5_of(content)
        ) as run_id:
            # Saving the model anew may change its bytes, by which DVC knows it.
            tags = verdict_tags(record.verdict)
            return number_of(self.registry.register(run_id, model.recording(record), tags, accuracy, file=content))

    def _accept_decision(self, lock: LockEntry) -> None:
        """Let the champion stand for the inputs that it was locked with, or a rollback would be undone here."""
        if number := self.registry.holder(self.alias):
            Decision(lock.inputs or "", number, number).save(self.registry, self.alias)

    def _version_with(self, md5: str) -> int | None:
        """Return the number of the version whose file has this hash, if there is one."""
        for number in map(number_of, self.registry.versions()):
            with suppress(RadplError):  # its files may have been deleted
                if md5_of(self.registry.model_file(number)) == md5:
                    return number
        return None

    def _md5_if_registered(self, content: bytes | None) -> str | None:
        return md5_of(content) if content and self._version_with(md5_of(content)) else None

    def _is_kept_elsewhere(self, content: bytes, lock: LockEntry | None) -> bool:
        md5 = md5_of(content)
        is_locked = lock is not None and lock.champion == md5
        return is_locked or self._version_with(md5) is not None or is_in_cache(self.workspace, md5)

    def _set_aside(self, content: bytes) -> None:
        aside = self.path.with_name(f"{self.name}.set-aside-{md5_of(content)[:8]}.radpl")
        write_bytes(aside, content)
        say(f"warning: {self._shown_path} was not released, so it makes way for the champion and is now {aside.name}")

    def _content(self) -> bytes | None:
        return self.path.read_bytes() if self.path.exists() else None

    @property
    def _shown_path(self) -> str:
        return os.path.relpath(self.path, self.workspace.root)

    @property
    def has_own_registry(self) -> bool:
        database = sqlite_file(self.workspace.registry_uri)
        return database is not None and database.resolve().is_relative_to(self.workspace.home.resolve())

    def _last_seen(self) -> LastSeen | None:
        try:
            note = json.loads(self.registry.note(f"radpl.workspace.{self.alias}") or "")
            return LastSeen(note["file"], note["lock"] and LockEntry(**note["lock"]), note["is_overruled"])
        except (ValueError, TypeError, KeyError):  # there is none, or it has been edited in MLflow's UI
            return None

    def _remember(self, seen: LastSeen) -> None:
        if self.has_own_registry and seen != self._last_seen():
            self.registry.set_note(f"radpl.workspace.{self.alias}", json.dumps(asdict(seen)))


def sync_champions_to_registry(workspace: Workspace, *, and_back: bool = False) -> None:
    """Bring the registry up to date for a command that is about to read it. A failure is only reported.

    With ``and_back``, each file then becomes the registry's champion, which may have been changed from elsewhere.
    """
    if not workspace.exists or workspace.is_throwaway:
        return
    try:
        entries = load_params(workspace.params)[0].models
    except RadplError as error:
        say(f"warning: {error}")
        return
    for name, entry in entries.items():
        try:
            if workspace.model_file(name).exists() or LockEntry.read(workspace, name):
                tracker = Tracker.open(workspace)
                # Whoever holds the lock has done this already.
                with suppress(Timeout), workspace.lock(experiment_of(name)).acquire(timeout=0):
                    file = ChampionFile(tracker, name, entry.alias)
                    file.sync_to_registry()
                    if and_back:
                        file.write()
        except RadplError as error:
            say(f"warning: {error}")


def _verdict_in(content: bytes) -> Verdict | None:
    """Return the gate's verdict on a model file, or None if it has none or is no model file."""
    try:
        return record_of(Model.of(model_from_bytes(content))).verdict
    except RadplError:
        return None
