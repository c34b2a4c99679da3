"""`radpl data`: putting a set under DVC and switching on its experiments, all or nothing."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flows._utils.console import say
from flows.config.params import editing, load_params
from flows.config.schema import Params, check_name
from flows.workspace import Workspace
from flows.workspace.data_versions import folder_listing, named_version, note_version, restorable_listing
from flows.workspace.folder import path_within
from flows.workspace.protocols import model_lines, record_network, switch_on
from radpl._utils.atomic import write_bytes
from radpl._utils.drafts import scratch_folder
from radpl._utils.joined_names import JOIN, split_joined
from radpl.datasets import Dataset, load_dataset
from radpl.datasets.catalog import CATALOG, KnownSet, canonical_name, download, write_orl
from radpl.datasets.files.listing import with_labels_file
from radpl.datasets.files.members import is_litter, list_members
from radpl.datasets.inspection import trains_on_good_alone
from radpl.datasets.load import read_labelled
from radpl.errors import RadplError, unknown_name
from radpl.evaluation.splits import training_counts
from radpl.features.networks.catalog import find_network, is_on_hub, named_network


def add_data(
    workspace: Workspace,
    name: str,
    source: str | None,
    options: dict[str, Any],
    *,
    checksum: str | None,
    replace: bool,
    network: str | None = None,
) -> None:
    """Copy a set into data/, put it under DVC, and switch on its experiments.

    ``source`` is a path or a URL. A known set needs none if it can be downloaded.
    """
    name = _valid_name(canonical_name(name))
    if network:
        find_network(network)
    known, target = CATALOG.get(name), workspace.data / name
    with workspace.exclusive("the data"), scratch_folder(workspace.state) as scratch:
        params, _ = load_params(workspace.params)
        is_bundled = name in params.datasets and params.datasets[name].bundled
        if target.exists() and not (replace or is_bundled):
            raise RadplError(f"data/{name} exists already; pass --replace to put this in its place")
        restore_data(workspace, params, skip=name)

        incoming = scratch / name
        incoming.mkdir()
        original = _fetch(name, source, checksum, incoming)
        dataset, options = _read(original, options, known)
        if not dataset.was_read_from(original):
            raise RadplError("a CSV of predictions holds no images; add their folder, with the CSV as --label-table")
        if not trains_on_good_alone(dataset):
            training_counts(dataset.target, 0.5)
        if original != incoming:
            _copy(original, incoming, workspace)
            options = _with_own_tables(original, incoming, options)

        replaced = _saved_version(workspace, name, is_bundled=is_bundled) if target.exists() else None
        with _undone_on_error(workspace, target, scratch / ".previous"):
            with editing(workspace.params) as document:
                for section in ("datasets", "features", "experiments"):
                    document[section].fa.set_block_style()  # an empty one is written as {}
                document["datasets"][name] = options | ({"bundled": True} if name == "orl" and not source else {})
                report = switch_on(document, params, name, dataset)
                report += record_network(document, params, name, network and _from_root(workspace, network))
            incoming.rename(target)
            workspace.dvc("add", "data")
        note_version(workspace)

    say(f"Added {name}: {dataset.summary()}")
    if replaced:
        say(f"`radpl data get {name} {replaced} DIR` copies the set that it replaces")
    if known:
        if (len(dataset), dataset.n_classes) != (known.samples, known.classes):
            say(f"Note: the paper's {known.title} has {known.samples} samples in {known.classes} classes.")
        say(f"Credit: {known.credit}. Terms: {known.terms}.")
    say("\n".join([*report, "Run `dvc repro`, then commit data.dvc, params.yaml and dvc.lock."]))
    if lines := model_lines(load_params(workspace.params)[0], name, dataset):
        say(lines)


def restore_data(workspace: Workspace, params: Params, skip: str | None = None) -> None:
    """Write the bundled set if it is missing, and refuse any other missing set, which DVC would silently drop."""
    workspace.data.mkdir(exist_ok=True)
    for name, entry in params.datasets.items():
        if name == skip or (workspace.data / name).exists():
            continue
        if not entry.bundled:
            raise RadplError(
                f"params.yaml lists {name}, but data/{name} is missing; run `dvc pull data.dvc`, or add it again"
            )
        with scratch_folder(workspace.state) as scratch:
            write_orl(scratch / name)
            (scratch / name).rename(workspace.data / name)


def list_data(workspace: Workspace) -> list[list[str]]:
    """Return a row for each added or known set: its name, status, size, source and experiments."""
    params, _ = load_params(workspace.params)
    rows = []
    for name in dict.fromkeys([*params.datasets, *CATALOG]):
        experiments = [
            key for key, entry in params.experiments.items() if params.features[entry.features].dataset == name
        ]
        known = CATALOG.get(name)
        about = f"{known.title}, {known.samples} in {known.classes} classes" if known else "your own"
        rows.append([name, _status(workspace, params, name), about, _source(name), ", ".join(experiments)])
    return rows


def _status(workspace: Workspace, params: Params, name: str) -> str:
    if name not in params.datasets:
        return "not added"
    return "added" if (workspace.data / name).exists() else "missing"


def _source(name: str) -> str:
    if name not in CATALOG:
        return ""
    if name == "orl":
        return "bundled"
    return "download" if CATALOG[name].checksum else "on request"


def _saved_version(workspace: Workspace, name: str, *, is_bundled: bool) -> str | None:
    """Return the version of data/ from which DVC can restore a set, and raise an error if it would lack a file.

    The bundled set needs none while it is as we wrote it.
    """
    files = folder_listing(workspace.data, name)
    if is_bundled:
        with scratch_folder(workspace.state) as scratch:
            write_orl(scratch / name)
            if files <= folder_listing(scratch, name):
                return None
    if unsaved := sorted(path for path, _ in files - restorable_listing(workspace)):
        more = f" and {len(unsaved) - 1} more" if len(unsaved) > 1 else ""
        raise RadplError(
            f"DVC has not saved data/{unsaved[0]}{more}, which replacing the set would delete; run `dvc add data` "
            f"first, or move data/{name} away"
        )
    return named_version(workspace)


def _valid_name(name: str) -> str:
    try:
        return check_name(name)
    except ValueError as error:
        raise RadplError(f"{error} (the command is `radpl data add NAME PATH`)") from None


def _from_root(workspace: Workspace, network: str) -> str:
    """Return a network's name, or its folder as the stages will see it from the workspace.

    A model of the hub gets its revision, so that the features can be reproduced after the model has changed there.
    """
    if len(parts := split_joined(network)) > 1:
        return JOIN.join(_from_root(workspace, part) for part in parts)
    if is_on_hub(network):
        found = find_network(network)
        return f"{found.name}@{found.origin['revision']}"
    if known := named_network(network):
        return known.name
    if inside := path_within(workspace.root, Path(network)):
        return f"./{inside.as_posix()}"
    return str(Path(network).expanduser().resolve())


def _fetch(name: str, source: str | None, checksum: str | None, incoming: Path) -> Path:
    """Return where a set's files are: the user's own path, or ``incoming`` after downloading them there."""
    if source and "://" not in source:
        return Path(source)
    if source is None and name not in CATALOG:
        raise RadplError(f"give the PATH of your own set, or name a known one: {unknown_name('set', name, CATALOG)}")
    if source is None and name == "orl":
        write_orl(incoming)
        return incoming
    known = CATALOG.get(name)
    address, checksum = source or CATALOG[name].address, checksum or (known and known.checksum) or None
    if not checksum:
        raise RadplError(
            "a download needs its --checksum, as sha256:DIGEST"
            if source
            else f"{name} has no open download. Ask at {address}, then run `radpl data add {name} PATH`"
        )
    say(f"Downloading {address}")
    download(address, checksum, incoming)
    return incoming


def _read(path: Path, options: dict[str, Any], known: KnownSet | None) -> tuple[Dataset, dict[str, Any]]:
    """Read with the known set's layout if the files follow it, and otherwise as they come."""
    if known and known.layout and not options:
        try:
            dataset = load_dataset(path, **known.layout)
            if dataset.matrix is None and dataset.n_classes == known.classes:
                return dataset, known.layout
        except RadplError:
            pass
    dataset = read_labelled(path, options, allows_one_class=True)
    if dataset.n_classes == 1 and not trains_on_good_alone(dataset):
        dataset = load_dataset(path, **options)  # which explains how to label a set that is all in one folder
    return dataset, options


def _with_own_tables(original: Path, incoming: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Copy in a table of labels that lies outside the set, so that DVC versions it too."""
    names = []
    for name in options.get("label_table", ()):
        table = Path(name).expanduser()
        is_outside = table.is_file() and (table.is_absolute() or ".." in table.parts or not (incoming / name).exists())
        if is_outside and not original.is_dir():
            raise RadplError(f"{name} lies outside {original}; put the table and the images into one folder")
        if is_outside:
            shutil.copyfile(table, incoming / table.name)
        names.append(table.name if is_outside else name)
    return options | {"label_table": names} if names else options


def _copy(original: Path, incoming: Path, workspace: Workspace) -> None:
    if not original.is_dir():
        for file in with_labels_file(original):
            _copy_with_dates(file, incoming / file.name)
    elif workspace.state.resolve().is_relative_to(original.resolve()):
        raise RadplError(f"{original} holds the workspace itself; give the folder of the images")
    else:
        # DVC cannot track a folder that holds a .git or a .dvc file. Read-only modes are left behind too.
        for member in list_members(original):
            if member.file and not is_litter(member.path) and member.path.suffix != ".dvc":
                (incoming / member.path).parent.mkdir(parents=True, exist_ok=True)
                _copy_with_dates(member.file, incoming / member.path)


def _copy_with_dates(file: Path, copy: Path) -> None:
    status = file.stat()
    shutil.copyfile(file, copy)
    os.utime(copy, ns=(status.st_atime_ns, status.st_mtime_ns))


@contextmanager
def _undone_on_error(workspace: Workspace, target: Path, previous: Path) -> Iterator[None]:
    """Move the old set aside, and put it, params.yaml and data.dvc back if the block fails."""
    files = {
        path: path.read_bytes() if path.exists() else None for path in (workspace.params, workspace.root / "data.dvc")
    }
    if target.exists():
        target.rename(previous)
    try:
        yield
    except BaseException:
        shutil.rmtree(target, ignore_errors=True)
        if previous.exists():
            previous.rename(target)
        for path, content in files.items():
            if content is None:
                path.unlink(missing_ok=True)
            elif path.read_bytes() != content:
                write_bytes(path, content)
        raise
