"""Rewriting a stage's output folder, such as results/, without losing a file that somebody else has put there.

The folder holds a manifest of our files and their digests, which travels with it through DVC. Other files are not
listed in .dvcignore: DVC refuses to delete a file that it has not saved, but only if it can see it.
"""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flows._utils.console import say
from flows.workspace.folder import Workspace
from radpl._utils.atomic import atomic_write, write_text
from radpl._utils.digest import file_digest
from radpl._utils.drafts import is_draft, remove_abandoned, scratch_folder
from radpl.errors import RadplError

MANIFEST = ".radpl-manifest"
#: A file's path within the folder, and its digest.
Entry = tuple[str, str]


@contextmanager
def rewriting(
    workspace: Workspace, folder: Path, *, looks_like_ours: bool, reserved: Iterable[str] = ()
) -> Iterator[Path]:
    """Yield an empty folder. When the block ends, its files replace the ones that radpl wrote in ``folder``.

    Earlier releases wrote no manifest. If the folder has none but ``looks_like_ours``, files are replaced by name. A
    file with a ``reserved`` name would be read as ours, so nobody else's may keep such a name.
    """
    with scratch_folder(workspace.state) as scratch:
        (fresh := scratch / folder.name).mkdir()
        yield fresh
        with workspace.lock(f"the folder {folder}"):
            _publish(workspace, fresh, folder, looks_like_ours, set(reserved))


def _publish(workspace: Workspace, fresh: Path, folder: Path, looks_like_ours: bool, reserved: set[str]) -> None:
    """Copy the fresh files into the folder, remove our old ones, and keep everybody else's."""
    new, present, listed = _digests(fresh), _digests(folder), _read_manifest(folder)
    # The walk does not enter a folder that is a link.
    present |= {name: file_digest(folder / name) for name in new.keys() - present if (folder / name).is_file()}
    ours = listed | set(new.items())
    others = {name: digest for name, digest in present.items() if (name, digest) not in ours}
    needed = new.keys() | reserved
    replaceable = needed if looks_like_ours and not listed else {name for name, _ in listed}
    if in_the_way := sorted((others.keys() & needed) - replaceable):
        path = os.path.relpath(folder / in_the_way[0])
        raise RadplError(f"{path} was not written by radpl, which needs that name; move it away, and run again")
    _back_up(workspace, folder, others)

    _write_manifest(folder, ours)  # after a kill, both the old files and the new are known as ours
    for name, digest in new.items():
        if present.get(name) != digest:
            _copy(fresh / name, folder / name)
    kept = new.keys() | (others.keys() - reserved)
    for name in present.keys() - kept:
        _remove(folder, name)
    _write_manifest(folder, set(new.items()))


def _digests(folder: Path) -> dict[str, str]:
    """Return the digest of each file under the folder but the manifest, after clearing up abandoned drafts."""
    found = {}
    for parent, _, names in os.walk(folder):
        remove_abandoned(Path(parent))
        for path in (Path(parent, name) for name in names):
            if path.is_file() and path != folder / MANIFEST and not is_draft(path):
                found[path.relative_to(folder).as_posix()] = file_digest(path)
    return found


def _read_manifest(folder: Path) -> set[Entry]:
    path = folder / MANIFEST
    text = path.read_text("utf-8", "replace") if path.exists() else ""
    return {(name, digest) for digest, name in re.findall(r"^([0-9a-f]{64})  (.+)$", text, re.MULTILINE)}


def _write_manifest(folder: Path, entries: set[Entry]) -> None:
    write_text(folder / MANIFEST, "".join(f"{digest}  {name}\n" for name, digest in sorted(entries)))


def _back_up(workspace: Workspace, folder: Path, files: dict[str, str]) -> None:
    """Copy these files out of DVC's reach. Once it has saved them with the folder, a checkout may delete them."""
    backups = workspace.state / "backups" / folder.relative_to(workspace.root)
    copies = {name: backups / digest[:8] / name for name, digest in files.items()}
    missing = sorted(name for name, copy in copies.items() if not copy.exists())
    for name in missing:
        _copy(folder / name, copies[name])
    if missing:
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        say(
            f"Copied {os.path.relpath(folder / missing[0])}{more}, which may be yours, into "
            f"{os.path.relpath(backups)}. DVC rewrites that folder, so keep your own files elsewhere"
        )


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as original, atomic_write(target) as stream:
        shutil.copyfileobj(original, stream)


def _remove(folder: Path, name: str) -> None:
    """Delete a file, and the subfolders that this leaves empty."""
    (folder / name).unlink()
    with suppress(OSError):
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()
