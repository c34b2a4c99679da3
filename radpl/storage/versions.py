"""The version of an estimator's stored state, in a model file and in a pickle alike."""

import os
from pathlib import Path
from typing import Any, ClassVar

from radpl._utils.joined_names import JOIN, split_joined
from radpl._utils.masked_paths import masked, unmasked
from radpl.errors import check_version
from radpl.storage.training_set import TrainingSet, by_heading

#: Raise it whenever a stored class, argument or attribute changes its meaning, and add a step to ``upgrades``.
VERSION = 8
VERSION_KEY = "_radpl_version"


class Storable:
    """Mixin for our estimators. It stores a version with their state, and upgrades old state when it is loaded."""

    #: A ``Model`` keeps this with its first step, and a fit drops it.
    trained_on_: TrainingSet | None = None
    #: The folder of the model file that it was loaded from, where it looks for a user's own network.
    _model_folder: Path | None = None
    #: The settings and attributes that may hold the path of a user's own network. They are stored masked.
    _paths: ClassVar[tuple[str, ...]] = ()

    @property
    def requirements(self) -> tuple[str, ...]:
        """The packages that this estimator needs, beyond those that every model needs."""
        return ()

    def _own_files(self) -> dict[str, Path]:
        """Return the user's own network files that it needs, by the names that they must have beside a model file."""
        return {}

    def _network_name(self) -> str | None:
        """Return the name of the network that it runs on each image, or None if it runs none."""
        return None

    def _in_training_order(self, X: Any) -> Any:
        return by_heading(X, self.trained_on_.columns if self.trained_on_ else None)

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return state | self._masked_paths() | {VERSION_KEY: VERSION}

    def _masked_paths(self) -> dict[str, str]:
        """Return a masked form of each path that would reveal the user's folders if it were stored."""
        if not any(map(is_state, vars(self))):
            return {}
        values = {name: getattr(self, name, None) for name in (*self._paths, "_model_folder")}
        return {
            name: _masked_parts(value)
            for name, value in values.items()
            if value and any(map(_leads_outside, split_joined(value)))
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(VERSION_KEY, 1)
        check_version(version, VERSION)
        if version < VERSION:
            from radpl.storage.upgrades import upgrade  # imported late, since it imports the solvers

            upgrade(type(self), state, version)
        vars(self).update(state)
        for name in self._paths:
            if isinstance(path := getattr(self, name, None), str):
                setattr(self, name, _unmasked_parts(path))
        if self._model_folder:
            self._model_folder = Path(unmasked(str(self._model_folder)))


def _masked_parts(value: str | os.PathLike[str]) -> str:
    """Mask a path, or each of the paths among several joined networks."""
    return JOIN.join(masked(part) if _leads_outside(part) else part for part in split_joined(value))


def _unmasked_parts(value: str) -> str:
    whole = unmasked(value)
    return whole if whole != value else JOIN.join(map(unmasked, value.split(JOIN)))


def _leads_outside(value: str | os.PathLike[str]) -> bool:
    """Return whether the value is a path that names folders outside the current one."""
    path = Path(value).expanduser()
    return path.is_absolute() or ".." in path.parts


def is_state(name: str) -> bool:
    """Return whether an attribute with this name is fitted state, which is what a model file holds."""
    return name.endswith("_") and not name.startswith("_")
