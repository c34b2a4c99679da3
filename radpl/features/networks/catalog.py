"""The networks that are known by name, and which of them is taken where none is named."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from radpl.errors import RadplError, unknown_name
from radpl.features.networks.checkpoint import WEIGHTS_FILE, Checkpoint, file_sha256
from radpl.features.networks.dinov2 import Dinov2
from radpl.features.networks.efficientnet import EFFICIENTNET
from radpl.features.networks.pretrained import Pretrained

#: A name, or a folder with a network's files.
NetworkSetting = str | os.PathLike[str] | None
#: With the imports and the wait for the client, `--auto` has given up within ten seconds.
AUTO_PATIENCE_SECONDS = 6.5

# All are under the licence Apache-2.0.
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
    """Needs no file, so that a model whose folder has gone can still be loaded."""
    if not isinstance(setting, str | os.PathLike | None):
        raise RadplError(f"network must be one of {', '.join(NETWORKS)}, or a folder, got {setting!r}")


def named_network(setting: NetworkSetting) -> Pretrained | None:
    """The one that a setting names, if it is a name. That may be in any case, or be its repository's."""
    if setting is None:
        return EFFICIENTNET
    if not isinstance(setting, str):
        return None
    return NETWORKS.get(setting.lower().replace("_", "-").removeprefix("facebook/"))


def find_network(setting: NetworkSetting) -> Pretrained:
    """By its name or its folder; EfficientNet for None. Nothing is downloaded yet."""
    if network := named_network(setting):
        return network
    folder = Path(setting or "").expanduser().absolute()
    if folder.is_file():
        raise RadplError(
            f"the network '{setting}' is a file; name its folder, or give an ONNX file to the stage `embed`"
        )
    if not setting or not folder.is_dir():
        raise RadplError(f"{unknown_name('network', setting, NETWORKS)} (nor is there such a folder)")
    sha256 = file_sha256(folder / WEIGHTS_FILE)
    for known in NETWORKS.values():
        if isinstance(known, Dinov2) and known.checkpoint.sha256 == sha256:
            return replace(known, checkpoint=replace(known.checkpoint, folder=str(folder)))
    return Dinov2.described_in(folder, Checkpoint(sha256, folder=str(folder)))


def network_places(network: Pretrained, setting: NetworkSetting, model_folder: Path | None) -> list[Path]:
    """Where a fitted model looks first for its weights: where its setting points by now, and beside its file."""
    given = Path(setting or network.name).expanduser()
    if model_folder is None:
        return [given]
    return [given, model_folder / network.name, model_folder / given.name, model_folder / given]


class AutoNetwork(NamedTuple):
    name: str
    #: Why it is not the best one, if it is not.
    warning: str | None = None


@cache
def auto_network() -> AutoNetwork:
    """The one that `--auto` takes. It is settled once, so that the folds of one process agree, and wait once."""
    try:
        DINOV2_SMALL.checkpoint.find(DINOV2_SMALL.name, [], AUTO_PATIENCE_SECONDS)
    except RadplError as error:
        return AutoNetwork(EFFICIENTNET.name, f"using {EFFICIENTNET.name}, which is less accurate, as {error}")
    return AutoNetwork(DINOV2_SMALL.name)
