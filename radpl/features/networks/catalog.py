"""The networks that are known by name, and the one place that decides which network a setting means."""

import os
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

from radpl.errors import NetworkWarning, RadplError, unknown_name
from radpl.features.networks.checkpoint import WEIGHTS_FILE, Checkpoint, file_sha256
from radpl.features.networks.dinov2 import Dinov2
from radpl.features.networks.efficientnet import EFFICIENTNET
from radpl.features.networks.normalisation import how_to_set
from radpl.features.networks.pretrained import Pretrained

#: A network's name, a folder with its files, or None for the default network.
NetworkSetting = str | os.PathLike[str] | None
#: How long to wait for the hub before falling back. With its start-up, `--auto` then gives up within ten seconds.
AUTO_PATIENCE_SECONDS = 6.5

# All of these networks are under the Apache-2.0 licence.
DINOV2_SMALL = Dinov2(
    "dinov2-small",
    Checkpoint(
        "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
        repository="facebook/dinov2-small",
        revision="ed25f3a31f01632728cabb09d1542f84ab7b0056",
    ),
    width=384,
    depth=12,
    n_heads=6,
)
DINOV2_BASE = Dinov2(
    "dinov2-base",
    Checkpoint(
        "d73036b56966966d07975d696bde331762f37297e2f095de8cea0040c3aa0841",
        repository="facebook/dinov2-base",
        revision="f9e44c814b77203eaa57a6bdbbd535f21ede1415",
    ),
    width=768,
    depth=12,
    n_heads=12,
)
NETWORKS: dict[str, Pretrained] = {network.name: network for network in (DINOV2_SMALL, DINOV2_BASE, EFFICIENTNET)}


def check_network(setting: object) -> None:
    """Check the type of a setting. It reads no file, so that a model still loads after its network has moved."""
    if not isinstance(setting, str | os.PathLike | None):
        raise RadplError(f"network must be one of {', '.join(NETWORKS)}, or a folder, got {setting!r}")


def named_network(setting: NetworkSetting) -> Pretrained | None:
    """Return the network that a name means, or the default one for None. Return None for any other setting.

    A name may be in upper or lower case, and may be that of the network's repository on the hub.
    """
    if setting is None:
        return DINOV2_SMALL
    if not isinstance(setting, str):
        return None
    return NETWORKS.get(setting.lower().replace("_", "-").removeprefix("facebook/"))


def find_network(setting: NetworkSetting) -> Pretrained:
    """Look up the network that a setting means, without downloading anything."""
    if network := named_network(setting):
        return network
    folder = Path(setting or "").expanduser().absolute()
    if folder.is_file():
        raise RadplError(
            f"the network '{setting}' is a file. A DINOv2 is named by its folder, and an ONNX file goes to the stage "
            f"`embed`, with a method such as radpl-kernel. {how_to_set(str(setting))}"
        )
    if not setting or not folder.is_dir():
        raise RadplError(f"{unknown_name('network', setting, NETWORKS)} (nor is there such a folder)")
    sha256 = file_sha256(folder / WEIGHTS_FILE)
    for known in NETWORKS.values():
        if isinstance(known, Dinov2) and known.checkpoint.sha256 == sha256:
            return replace(known, checkpoint=replace(known.checkpoint, folder=str(folder)))
    return Dinov2.described_in(folder, Checkpoint(sha256, folder=str(folder)))


def resolve_network(setting: NetworkSetting, *, fall_back: bool = False) -> Pretrained:
    """Return the network to run for a setting.

    A network that is named is never replaced. With none named, the default one is downloaded if necessary. If that
    fails, raise ``RadplError``, or with ``fall_back`` warn and return the network that needs no download.
    """
    network = find_network(setting)
    if setting is not None:
        return network
    if fall_back:
        if (warning := fallback_warning()) is None:
            return network
        warnings.warn(warning, NetworkWarning, stacklevel=5)
        return EFFICIENTNET
    try:
        DINOV2_SMALL.checkpoint.find(DINOV2_SMALL.name, [])
    except RadplError as error:
        way_out = f"Or name the network {EFFICIENTNET.name}, which is less accurate but needs no download"
        raise RadplError(f"{error}. {way_out}") from error
    return network


@cache
def fallback_warning() -> str | None:
    """Try to get the default network's weights, and return None if that works, or else the warning to give.

    A process tries only once, so that all of its fits use the same network and only the first waits for the hub.
    """
    try:
        DINOV2_SMALL.checkpoint.find(DINOV2_SMALL.name, [], AUTO_PATIENCE_SECONDS)
    except RadplError as error:
        return f"using {EFFICIENTNET.name}, which is less accurate, because {error}"
    return None
