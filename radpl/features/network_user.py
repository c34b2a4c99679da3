"""What the estimators that run a pretrained network have in common."""

from pathlib import Path
from typing import Any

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
    def _network_in_use(self) -> Pretrained | None:
        """The pretrained network that new images go through, or None if they go through none."""
        return self.pretrained_

    @property
    def _search_paths(self) -> list[Path]:
        """The folders to look in first for the weights: where the setting points now, and beside the model file."""
        named = Path(self._network_setting or self.pretrained_.name).expanduser()
        if (folder := self._model_folder) is None:
            return [named]
        return [named, folder / self.pretrained_.name, folder / named.name, folder / named]

    @property
    def requirements(self) -> tuple[str, ...]:
        return self.pretrained_.requirements if self.pretrained_ else ()

    def _own_files(self) -> dict[str, Path]:
        network = self._network_in_use
        return network.own_files(self._search_paths) if network else {}

    def _network_name(self) -> str | None:
        network = self._network_in_use
        return network.name if network else None
