"""The networks that are known by name, and the one place that decides which network a setting means."""

import os
import re
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

from radpl._utils.joined_names import JOIN, split_joined
from radpl.errors import NetworkWarning, RadplError, unknown_name
from radpl.features.networks.checkpoint import WEIGHTS_FILE, Checkpoint
from radpl.features.networks.dinov2 import Dinov2
from radpl.features.networks.efficientnet import EFFICIENTNET
from radpl.features.networks.joined import JoinedNetworks, block_name
from radpl.features.networks.normalisation import how_to_set
from radpl.features.networks.pretrained import Pretrained
from radpl.features.networks.pytorch.devices import require_torch
from radpl.features.networks.pytorch.network import Outputs, TransformersNetwork
from radpl.features.networks.pytorch.snapshot import Snapshot, hub_snapshot

#: A network's name, ``hf:owner/name``, a folder with its files, several of those joined by +, or None for the default.
NetworkSetting = str | os.PathLike[str] | None
#: How long to wait for the hub before falling back. With its start-up, `--auto` then gives up within ten seconds.
AUTO_PATIENCE_SECONDS = 6.5
HUB_PREFIX = "hf:"
HUB_NAME = re.compile(r"(?P<repository>\w[\w.-]*/\w[\w.-]*)(@(?P<revision>\w[\w./-]*))?", re.ASCII)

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
SIGLIP2_BASE = TransformersNetwork(
    "siglip2-base",
    Snapshot(
        {
            "config.json": "fe8b5fe6d5734360678fd71c11c21e1ea3364bd8598d34295d9206335973ffd7",
            "model.safetensors": "612923381c76ec5a9bed335d1c48827e3f2e506ac31b044b63b2031fadee6a0b",
            "preprocessor_config.json": "9b36b57ebaf20f09bf4c22100ccc21877ea6bfe5aead0c00c59f8af8ccefacfc",
            "special_tokens_map.json": "baec30ea10906f16adb8c18af7a34023002c1746542612b8b41c9f09e1351351",
            "tokenizer.json": "cb9140fae3ac5122c972d37adf83e1248471a38147ad76f8215c8872c6fd8322",
            "tokenizer.model": "61a7b147390c64585d6c3543dd6fc636906c9af3865a5548f27f31aee1d4c8e2",
            "tokenizer_config.json": "14afe629fe4959b9e0d51e1852b8d9f7ad074f90a1a7125a4fcdd17f06e78fc8",
        },
        repository="google/siglip2-base-patch16-224",
        revision="75de2d55ec2d0b4efc50b3e9ad70dba96a7b2fa2",
    ),
    Outputs({"embed": 768, "textures": 4608, "parts": 2304}, side=224, reads_text=True),
)
NETWORKS: dict[str, Pretrained] = {each.name: each for each in (DINOV2_SMALL, DINOV2_BASE, EFFICIENTNET, SIGLIP2_BASE)}


def check_network(setting: object) -> None:
    """Check the type of a setting. It reads no file, so that a model still loads after its network has moved."""
    if not isinstance(setting, str | os.PathLike | None):
        raise RadplError(f"network must be one of {', '.join(NETWORKS)}, hf:OWNER/NAME, or a folder, got {setting!r}")


def named_network(setting: NetworkSetting) -> Pretrained | None:
    """Return the network that a name means, or the default one for None. Return None for any other setting.

    A name may be in upper or lower case, and may be that of the network's repository on the hub.
    """
    if setting is None:
        return DINOV2_SMALL
    if not isinstance(setting, str):
        return None
    return NETWORKS.get(setting.lower().replace("_", "-").removeprefix("facebook/"))


def is_on_hub(setting: NetworkSetting) -> bool:
    return isinstance(setting, str) and setting.lower().startswith(HUB_PREFIX)


def find_network(setting: NetworkSetting) -> Pretrained:
    """Look up the network that a setting means. Only one that is named as ``hf:owner/name`` is downloaded for this."""
    if setting is None or len(parts := split_joined(setting)) == 1:
        return _single_network(setting)
    if not all(parts):
        raise RadplError(f"the network '{setting}' lacks a name on one side of a {JOIN}")
    members = tuple(map(_single_network, parts))
    if len({block_name(member, "") for member in members}) < len(members):
        raise RadplError(f"two of the networks in '{setting}' have the same name")
    return JoinedNetworks(members)


def _single_network(setting: NetworkSetting) -> Pretrained:
    if network := named_network(setting):
        return network
    if is_on_hub(setting):
        return _hub_network(str(setting)[len(HUB_PREFIX) :].strip())
    folder = Path(setting or "").expanduser().absolute()
    if folder.suffix == ".safetensors" and folder.is_file():
        raise RadplError(f"the network '{setting}' is a file; name the folder that holds it")
    if folder.is_file():
        raise RadplError(
            f"the network '{setting}' is a file. A network is named by its folder, and an ONNX file goes to the stage "
            f"`embed`, with a method such as radpl-kernel. {how_to_set(str(setting))}"
        )
    if not setting or not folder.is_dir():
        raise unknown_network(setting, "folder")
    return _folder_network(folder)


def unknown_network(setting: NetworkSetting, looked_for: str) -> RadplError:
    hint = f"; a model of the hub is named {HUB_PREFIX}{setting}" if HUB_NAME.fullmatch(str(setting)) else ""
    return RadplError(f"{unknown_name('network', setting, NETWORKS)} (nor is there such a {looked_for}{hint})")


def _hub_network(name: str) -> Pretrained:
    if not (match := HUB_NAME.fullmatch(name)) or ".." in name:
        raise RadplError(f"a model of the hub is named hf:OWNER/NAME or hf:OWNER/NAME@REVISION, not 'hf:{name}'")
    title = HUB_PREFIX + match["repository"]
    require_torch(f"the network {title}")
    return TransformersNetwork(title, hub_snapshot(match["repository"], match["revision"]))


def _folder_network(folder: Path) -> Pretrained:
    """Return the network in a folder. A DINOv2 that our own graph can run needs no PyTorch."""
    if (folder / WEIGHTS_FILE).is_file():
        for known in NETWORKS.values():
            if isinstance(known, Dinov2) and known.checkpoint.is_at(folder / WEIGHTS_FILE):
                return replace(known, checkpoint=replace(known.checkpoint, folder=str(folder)))
        if dinov2 := Dinov2.described_in(folder):
            return dinov2
    snapshot = Snapshot.of_folder(folder)
    if snapshot.digest == SIGLIP2_BASE.digest:
        return replace(SIGLIP2_BASE, snapshot=replace(SIGLIP2_BASE.snapshot, folder=str(folder)))
    return TransformersNetwork(folder.name, snapshot)


def resolve_network(setting: NetworkSetting, device: str | None = None, *, fall_back: bool = False) -> Pretrained:
    """Return the network to run for a setting.

    A network that is named is never replaced. With none named, the default one is downloaded if necessary. If that
    fails, raise ``RadplError``, or with ``fall_back`` warn and return the network that needs no download.
    """
    network = find_network(setting)
    if setting is not None:
        return network.prepared(device)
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
