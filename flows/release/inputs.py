"""All that an entry of `models` is trained from, and the key that changes whenever any of it does."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from flows.config.params import load_params
from flows.config.schema import ModelEntry, Params
from flows.run.sources import method_files, step_files, steps_digest
from flows.workspace import Workspace
from flows.workspace.label_tables import outside_tables
from radpl._utils.digest import digest, files_digest
from radpl.datasets import data_digest
from radpl.errors import RadplError, unknown_name


@dataclass(frozen=True)
class Inputs:
    workspace: Workspace
    params: Params
    name: str

    @classmethod
    def of(cls, workspace: Workspace, name: str) -> Self:
        params, _ = load_params(workspace.params)
        if name not in params.models:
            raise RadplError(unknown_name("model", name, params.models))
        return cls(workspace, params, name)

    @property
    def entry(self) -> ModelEntry:
        return self.params.models[self.name]

    @property
    def pile(self) -> Path | None:
        """The unlabelled images, which are named by their path or as a folder of data/."""
        if self.entry.unlabelled is None:
            return None
        given = Path(self.entry.unlabelled).expanduser()
        for folder in (self.workspace.root, self.workspace.data):
            if (folder / given).exists():
                return folder / given
        raise RadplError(f"models.{self.name}.unlabelled: there is no file or folder {given}")

    @property
    def paths(self) -> list[Path]:
        """The paths of the training set, and then of all other data that it reads."""
        sets = [self.workspace.data / name for name in self.entry.datasets]
        tables = [table for name in self.entry.datasets for table in outside_tables(self.workspace, self.params, name)]
        return [*sets, *filter(None, [self.pile]), *tables]

    @property
    def own_files(self) -> list[Path]:
        """The user's own code and networks that it runs."""
        return self._method_files + step_files(self.entry.steps or [])

    @cached_property
    def data_digests(self) -> list[str]:
        if missing := [path for path in self.paths if not path.exists()]:
            raise RadplError(f"data/{missing[0].name} is missing; run `dvc pull data.dvc`, or add it again")
        return list(map(data_digest, self.paths))

    @cached_property
    def key(self) -> str:
        """A hash of the data and the settings, but not of radpl's code or of the seed."""
        entry = self.entry
        settings = entry.model_dump(exclude={"inbox", "reject", "method"}, exclude_defaults=True)
        method = [entry.method_name, entry.method_entry.settings, entry.method_entry.tune]
        options = [self.params.datasets[name].read_options for name in entry.datasets]
        networks = list(map(files_digest, self._method_files))
        return digest(self.data_digests, options, settings, method, networks, steps_digest(entry.steps or []))

    @property
    def _method_files(self) -> list[Path]:
        return method_files(self.entry.method_name, self.entry.method_entry.settings)
