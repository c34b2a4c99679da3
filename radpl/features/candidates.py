"""The stage that extracts the sets of features that ``AutoRADPL`` chooses among.

None of the sets learns from the images, so an experiment computes them once for all of its splits.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from radpl.features.bank import CandidateRows, FeatureBank
from radpl.features.network_user import NetworkUser
from radpl.features.networks.catalog import NetworkSetting, check_network, find_network, resolve_network
from radpl.features.networks.pretrained import SIDE, Pretrained
from radpl.features.networks.pytorch.devices import check_device
from radpl.features.regions import RegionEffects
from radpl.features.sets import block_names, needs_network, set_names
from radpl.features.stage import ImageStage
from radpl.images.sequence import Images

#: Old pickles look for ``CandidateRows`` in this module.
__all__ = ["CandidateRows", "Candidates"]


@dataclass(eq=False, repr=False)
class Candidates(NetworkUser, ImageStage):
    """Extract several sets of features from each image, and put them side by side in one row.

    ``image_shape_`` has a third axis only if some training image is in colour.

    Parameters
    ----------
    names : list of str, optional
        The sets to extract. By default these are all the sets that ``AutoRADPL`` tries.
    network : str or path, optional
        The network that gives the sets ``embed``, ``textures`` and ``parts``. The values are those of
        :class:`AutoRADPL`, and the default is ``"dinov2-small"``, which is downloaded once.
    device : {"cpu", "cuda", "cuda:N", "mps", "torch"}, optional
        Where the network runs. By default, a network that needs PyTorch uses a GPU if there is one, and the others run
        on the processor. A model file does not keep this setting. See docs/networks.md.
    """

    names: Sequence[str] | None = None
    _: KW_ONLY
    network: NetworkSetting = None
    device: str | None = None

    learns = False
    _paths = ("network",)

    def check_settings(self) -> None:
        super().check_settings()
        set_names(self.names)
        check_network(self.network)
        check_device(self.device)

    @property
    def needs_network(self) -> bool:
        """Whether any of its sets comes from the network."""
        return needs_network(set_names(self.names))

    @property
    def _network_setting(self) -> NetworkSetting:
        return self.network

    @property
    def _networks_in_use(self) -> list[Pretrained]:
        return self._bank.networks

    @property
    def _bank(self) -> FeatureBank:
        names = block_names(set_names(self.names), self.pretrained_)
        return FeatureBank(names, self.intake_, self.pretrained_, self.n_jobs, self._search_paths, self.device)

    @property
    def _side_needed(self) -> int:
        return self.pretrained_.side if hasattr(self, "pretrained_") else SIDE

    @property
    def _channels(self) -> None:
        return None

    def _fit(self, images: Images) -> None:
        if self.needs_network:
            self.pretrained_ = resolve_network(self.network, self.device)
        else:
            self.pretrained_ = find_network(self.network)

    def _rows(self, images: Images) -> np.ndarray:
        return self._bank.rows(images)

    @property
    def _has_regions(self) -> bool:
        return all(network.has_patches for network in self._networks_in_use)

    def _region_effects(self) -> RegionEffects:
        return self._bank.region_effects()

    def _blocks(self, X: Any) -> CandidateRows:
        """Return what ``transform`` would give as named blocks, which are extracted only when they are asked for."""
        return self._bank.blocks(self._images(X))

    def notes(self) -> list[str]:
        return [network.note for network in self._networks_in_use]

    def marked(self, values: np.ndarray) -> CandidateRows:
        """Split ``values``, which are rows that this stage gave, into the named blocks that ``AutoRADPL`` takes."""
        return CandidateRows.of(values, self._bank.names, self.intake_, self.pretrained_)
