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
from radpl.features.regions import RegionEffects
from radpl.features.sets import needs_network, set_names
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
        The network that gives the sets ``embed``, ``textures`` and ``parts``: ``"dinov2-small"`` (the default, which
        is downloaded once), ``"dinov2-base"``, ``"efficientnet-lite0"``, or a folder with a DINOv2's files.
    """

    names: Sequence[str] | None = None
    _: KW_ONLY
    network: NetworkSetting = None

    learns = False
    _side_needed = SIDE
    _has_regions = True
    _paths = ("network",)

    def check_settings(self) -> None:
        super().check_settings()
        set_names(self.names)
        check_network(self.network)

    @property
    def needs_network(self) -> bool:
        """Whether any of its sets comes from the network."""
        return needs_network(set_names(self.names))

    @property
    def _network_setting(self) -> NetworkSetting:
        return self.network

    @property
    def _network_in_use(self) -> Pretrained | None:
        return self.pretrained_ if self.needs_network else None

    @property
    def _bank(self) -> FeatureBank:
        return FeatureBank(set_names(self.names), self.intake_, self.pretrained_, self.n_jobs, self._search_paths)

    @property
    def _channels(self) -> None:
        return None

    def _fit(self, images: Images) -> None:
        self.pretrained_ = resolve_network(self.network) if self.needs_network else find_network(self.network)

    def _rows(self, images: Images) -> np.ndarray:
        return self._bank.rows(images)

    def _region_effects(self) -> RegionEffects:
        return self._bank.region_effects()

    def _blocks(self, X: Any) -> CandidateRows:
        """Return what ``transform`` would give as named blocks, which are extracted only when they are asked for."""
        return self._bank.blocks(self._images(X))

    def notes(self) -> list[str]:
        return [self.pretrained_.note] if self.needs_network else []

    def marked(self, values: np.ndarray) -> CandidateRows:
        """Split ``values``, which are rows that this stage gave, into the named blocks that ``AutoRADPL`` takes."""
        return CandidateRows.of(values, set_names(self.names), self.intake_, self.pretrained_)
