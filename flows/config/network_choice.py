"""Settling the network once, before any work, so that every split, worker and later run has the same."""

from collections.abc import Iterable
from typing import Any

from flows._utils.console import say
from radpl.errors import RadplError
from radpl.features import Candidates, Embedding
from radpl.features.chains import Step, make_stage, step_parts
from radpl.features.networks.catalog import auto_network, find_network
from radpl.features.sets import needs_network, set_names
from radpl.model.methods import find_method

#: The setting of each stage that names its network.
SETTINGS = {Embedding: "model", Candidates: "network"}


def announced_auto_network() -> str:
    name, warning = auto_network()
    if warning:
        say(f"warning: {warning}")
    return name


def steps_with(network: str | None, steps: list[Step] | None) -> list[Step] | None:
    """``--network`` goes to each stage that runs one and names none."""
    if network is None:
        return steps
    find_network(network)  # an unknown one is refused before any data is read
    if steps is None:
        return None
    named: list[Step] = []
    for step in steps:
        name, settings = step_parts(step)
        key = SETTINGS.get(type(make_stage(step)))
        if key and settings.get(key) not in (None, network):
            raise RadplError(f"--network is {network}, but the stage {name} names {settings[key]}; give one of them")
        named.append({name: settings | {key: network}} if key else step)
    return named


def settings_with(
    network: str | None, method: str, settings: dict[str, Any], steps: list[Step] | None
) -> dict[str, Any]:
    """A method's settings on a set of images. If it will run a network itself, they name that."""
    if not _runs_network(method, settings, steps):
        return settings
    if network and settings.get("network") not in (None, network):
        raise RadplError(f"--network is {network}, but {method} is set to {settings['network']}; give one of them")
    return settings | {"network": network or settings.get("network") or announced_auto_network()}


def check_network_use(network: str | None, steps: list[Step] | None, settings: Iterable[dict[str, Any]]) -> None:
    """Refuse a ``--network`` that has gone to no stage, and to none of the methods' ``settings``."""
    has_stage = any(type(make_stage(step)) in SETTINGS for step in steps or ())
    if network and not has_stage and all(own.get("network") != network for own in settings):
        raise RadplError("nothing here runs a network; --network goes with --auto on images, or with --features embed")


def _runs_network(method: str, settings: dict[str, Any], steps: list[Step] | None) -> bool:
    if not find_method(method).has_own_features:
        return False
    gets_images = all(make_stage(step).gives_images for step in steps or ())
    return gets_images and needs_network(set_names(settings.get("candidates")))
