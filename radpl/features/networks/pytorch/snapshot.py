"""The files of a ``transformers`` model, identified by their SHA-256s, in a folder or on the Hugging Face hub."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

from radpl._utils.digest import digest
from radpl._utils.masked_paths import masked
from radpl._utils.values import Value
from radpl.errors import RadplError, at, damage_named
from radpl.features.networks.checkpoint import (
    CONFIG_FILE,
    PATIENT_SECONDS,
    WEIGHTS_FILE,
    file_sha256,
    folders_to_search,
    has_sha256,
    hub_page,
    in_networks_folder,
    lost_network,
    not_downloaded,
)

INDEX_FILE = f"{WEIGHTS_FILE}.index.json"
WEIGHT_FILES = (WEIGHTS_FILE, "model-*-of-*.safetensors")
PROCESSOR_FILES = ("preprocessor_config.json", "processor_config.json")
SETTINGS_FILES = (CONFIG_FILE, *PROCESSOR_FILES, INDEX_FILE)
TOKENIZER_FILES = (
    "tokenizer.json",
    "tokenizer_config.json",
    "tokenizer.model",
    "spiece.model",
    "sentencepiece.bpe.model",
    "vocab.json",
    "vocab.txt",
    "merges.txt",
    "special_tokens_map.json",
    "added_tokens.json",
)
#: No other file is downloaded. The weights come last, so that a mistake in a small file costs no long download.
MODEL_FILES = (CONFIG_FILE, *PROCESSOR_FILES, *TOKENIZER_FILES, INDEX_FILE, *WEIGHT_FILES)


@dataclass(frozen=True)
class Snapshot(Value):
    #: The SHA-256 of each file, by its name.
    files: dict[str, str]
    #: The repository and the commit on the hub, if the model is published there.
    repository: str | None = None
    revision: str | None = None
    #: The folder that held the files, if the user named one. It is stored without the names of its parent folders.
    folder: str | None = None

    @classmethod
    def of_folder(cls, folder: Path) -> Self:
        return cls(_digests_in(folder), folder=str(folder))

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"folder": self.folder and masked(self.folder)}

    @property
    def digest(self) -> str:
        return digest(sorted(self.files.items()))

    @property
    def weights_sha256(self) -> str:
        """The SHA-256 of the file of weights, or those of its shards with commas between them."""
        return ",".join(self.files[name] for name in _matching(self.files, WEIGHT_FILES))

    def find(self, name: str, places: list[Path]) -> Path:
        """Return a folder that holds exactly these files. The search is that of ``Checkpoint.find``."""
        folder_name = name.rpartition("/")[2]  # that of hf:OWNER/NAME is NAME
        for folder in folders_to_search(folder_name, places, self.folder):
            if self._is_in(folder):
                return folder
        if not (self.repository and self.revision):
            raise lost_network(name, self.folder, self.weights_sha256)
        checks = {file: partial(has_sha256, self.files[file]) for file in _matching(self.files, MODEL_FILES)}
        try:
            return _fetched(name, self.repository, self.revision, checks)
        except RadplError as error:
            way_out = in_networks_folder(folder_name)
            raise _not_downloaded(name, self.repository, self.revision, error, way_out) from error

    def _is_in(self, folder: Path) -> bool:
        names = _model_files_in(folder)
        return set(names) == set(self.files) and all(has_sha256(self.files[name], folder / name) for name in names)


@cache
def hub_snapshot(repository: str, revision: str | None) -> Snapshot:
    """Download a model, by default at its newest revision. With no hub, take the one that was downloaded last.

    A process asks only once, so that all of its fits use the same revision.
    """
    from radpl.features.networks.hub import cached_folder, is_intact, list_revision

    title, way_out = f"hf:{repository}", "a folder, and name that folder as the network"
    try:
        listing = list_revision(repository, revision, PATIENT_SECONDS)
    except RadplError as error:
        folder = cached_folder(repository, revision)
        names = _model_files_in(folder) if folder else []
        if not (folder and _matching(names, WEIGHT_FILES) and all(is_intact(folder / name) for name in names)):
            raise _not_downloaded(title, repository, revision or "main", error, way_out) from error
        return Snapshot(_digests_in(folder), repository, folder.name)
    with at(title):
        _check_names(listing.files, needs_processor=listing.library != "timm")
    checks = dict.fromkeys(_matching(listing.files, MODEL_FILES), is_intact)
    try:
        folder = _fetched(title, repository, listing.commit, checks)
    except RadplError as error:
        raise _not_downloaded(title, repository, listing.commit, error, way_out) from error
    return Snapshot(_digests_in(folder), repository, listing.commit)


def check_plain_weights(folder: Path) -> None:
    """Refuse a folder that would lead ``transformers`` to other weights than its safetensors, or to other code."""
    settings = {name: _settings_in(folder / name) for name in _matching(_model_files_in(folder), SETTINGS_FILES)}
    config = settings[CONFIG_FILE]
    with at(INDEX_FILE), damage_named("an index of shards"):
        shards = set(settings.get(INDEX_FILE, {}).get("weight_map", {}).values())
    if (folder / "adapter_config.json").exists():
        raise RadplError("it holds an adapter; merge that into the weights, and save the model in a folder of its own")
    if "transformers_weights" in config or not shards <= set(_matching(_model_files_in(folder), WEIGHT_FILES)):
        raise RadplError(f"it takes its weights from other files than its {WEIGHTS_FILE}, or a shard is missing")
    if _has_key(config, "quantization_config"):
        raise RadplError("it is quantised, which needs code from elsewhere; name the model that it was made from")


def _settings_in(path: Path) -> dict[str, Any]:
    """Read a file as strictly as ``transformers`` will, whose own error does not say what is wrong with it."""
    with at(path.name), damage_named("a file of a network's settings"):
        return dict(json.loads(path.read_text("utf-8")))


def _has_key(config: Any, key: str) -> bool:
    return isinstance(config, dict) and (bool(config.get(key)) or any(_has_key(each, key) for each in config.values()))


def _fetched(title: str, repository: str, revision: str, checks: Mapping[str, Callable[[Path], bool]]) -> Path:
    """Return the folder in the hub's cache, after downloading each file that is missing there or fails its check."""
    from radpl.features.networks.hub import HubFile

    files = [HubFile(repository, revision, name, is_valid) for name, is_valid in checks.items()]
    paths = [file.fetch(title, PATIENT_SECONDS) for file in files]
    return paths[0].parent


def _not_downloaded(title: str, repository: str, revision: str, cause: RadplError, way_out: str) -> RadplError:
    return not_downloaded(title, cause, f"the files of {hub_page(repository, revision)}", way_out)


def _check_names(names: list[str], *, needs_processor: bool) -> None:
    """Refuse a model by the names of its files. A model of timm describes its preprocessing in its configuration."""
    if CONFIG_FILE not in names:
        raise RadplError(f"it has no {CONFIG_FILE}, so it is no model that transformers loads")
    if not _matching(names, WEIGHT_FILES):
        raise RadplError(f"it has no {WEIGHTS_FILE}; weights in other formats can hold code, and are never loaded")
    if needs_processor and not _matching(names, PROCESSOR_FILES):
        raise RadplError(f"it has no {PROCESSOR_FILES[0]}, so it is no model of images")


def _digests_in(folder: Path) -> dict[str, str]:
    names = _model_files_in(folder)
    with at(folder):
        _check_names(names, needs_processor=False)
    return {name: file_sha256(folder / name) for name in names}


def _model_files_in(folder: Path) -> list[str]:
    return _matching([path.name for path in folder.glob("*") if path.is_file()], MODEL_FILES)


def _matching(names: Iterable[str], patterns: Iterable[str]) -> list[str]:
    """Return the names that match a pattern, in the order of the patterns. A name in a subfolder matches none."""
    listed = sorted(name for name in names if "/" not in name)
    return [name for pattern in patterns for name in listed if fnmatchcase(name, pattern)]
