"""What the estimators that run a pretrained network have in common."""

from pathlib import Path
from typing import Any

from radpl._utils.joined_names import JOIN, split_joined
from radpl.features.networks.catalog import NetworkSetting
from radpl.features.networks.pretrained import Pretrained
from radpl.storage.versions import Storable


class NetworkUser(Storable):
    """Mixin for an estimator that holds a pretrained network in ``pretrained_``, and has to find its weights again."""

    pretrained_: Any

    @property
    def _network_setting(self) -> NetworkSetting:
        """The constructor argument that names the network."""
        raise NotImplementedError

    @property
    def _networks_in_use(self) -> list[Pretrained]:
        """The single pretrained networks that new images go through."""
        return [self.pretrained_] if self.pretrained_ else []

    @property
    def _search_paths(self) -> list[Path]:
        """The folders to look in first for the weights: where the setting points now, and beside the model file."""
        own_names = [network.name for network in self.pretrained_.members]
        named = [Path(part).expanduser() for part in split_joined(self._network_setting or self.pretrained_.name)]
        if (folder := self._model_folder) is None:
            return named
        return named + [folder / each for each in (*own_names, *(path.name for path in named), *named)]

    @property
    def requirements(self) -> tuple[str, ...]:
        return tuple(name for network in self._networks_in_use for name in network.requirements)

    def _own_files(self) -> dict[str, Path]:
        by_network = [network.own_files(self._search_paths) for network in self._networks_in_use]
        return {name: path for files in by_network for name, path in files.items()}

    def _network_name(self) -> str | None:
        return JOIN.join(network.name for network in self._networks_in_use) or None
