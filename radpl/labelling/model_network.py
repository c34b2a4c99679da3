"""Finding the setting that names a stored model's network again."""

from pathlib import Path

from radpl._utils.joined_names import JOIN
from radpl.features.network_user import NetworkUser
from radpl.features.networks.catalog import is_on_hub
from radpl.features.networks.pretrained import Pretrained
from radpl.model import Model


def network_setting(model: Model) -> str | None:
    """Return the setting, or None if the model runs no pretrained network.

    It names all of the joined networks that the model was fitted with, even if the model chose no set from one of them.
    """
    for _, step in model.steps:
        if isinstance(step, NetworkUser) and step._networks_in_use:
            return JOIN.join(_member_setting(member, step._search_paths) for member in step.pretrained_.members)
    return None


def _member_setting(network: Pretrained, places: list[Path]) -> str:
    if files := list(network.own_files(places).values()):
        return str(files[0].parent.absolute())
    return f"{network.name}@{network.origin['revision']}" if is_on_hub(network.name) else network.name
