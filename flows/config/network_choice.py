"""The network of the commands `fit`, `evaluate` and `suggest`, which may fall back when the hub does not answer.

It is chosen once, before any work starts, so that every split and every worker uses the same one.
"""

from collections.abc import Iterable
from typing import Any

from flows._utils.console import say
from radpl.errors import RadplError
from radpl.features import Candidates, Embedding
from radpl.features.chains import Step, make_stage, step_parts
from radpl.features.networks.catalog import fallback_warning, find_network, resolve_network
from radpl.features.sets import needs_network, set_names
from radpl.model.methods import Input, find_method

#: For each stage that runs a network, the setting that names it.
SETTINGS = {Embedding: "model", Candidates: "network"}


def announced_auto_network() -> str:
    """Return the name of the default network, or warn and return that of the fallback if it cannot be downloaded."""
    if warning := fallback_warning():  # the commands do not show the library's own warnings
        say(f"warning: {warning}")
    return resolve_network(None, fall_back=True).name


def steps_with(network: str | None, steps: list[Step] | None) -> list[Step] | None:
    """Return the steps with a network named in each stage that runs one. ``network`` is the value of ``--network``."""
    if network is not None:
        find_network(network)  # refuse an unknown network before any data is read
    if steps is None:
        return None
    return [_step_with(network, step) for step in steps]


def _step_with(network: str | None, step: Step) -> Step:
    name, settings = step_parts(step)
    stage = make_stage(step)
    if (key := SETTINGS.get(type(stage))) is None:
        return step
    own = stage._network_setting
    if network and own not in (None, network):
        raise RadplError(f"--network is {network}, but the stage {name} names {own}; give only one of them")
    if network is None and isinstance(stage, Candidates) and not stage.needs_network:
        return step
    return {name: settings | {key: network or own or announced_auto_network()}}


def settings_with(
    network: str | None, method: str, settings: dict[str, Any], steps: list[Step] | None
) -> dict[str, Any]:
    """Return a method's settings for a set of images, with the network named if the method runs one itself."""
    # A method that takes the images themselves has no fallback to choose, so it gets a network only if one is named.
    gets_named_network = network and find_method(method).takes is Input.IMAGES
    if not (gets_named_network or runs_network(method, settings, steps)):
        return settings
    own = settings.get("network")
    if network and own not in (None, network):
        raise RadplError(f"--network is {network}, but {method} is set to {own}; give only one of them")
    return settings | {"network": network or own or announced_auto_network()}


def check_network_use(network: str | None, steps: list[Step] | None, settings: Iterable[dict[str, Any]]) -> None:
    """Raise ``RadplError`` if ``--network`` was given, but no stage and no method uses it."""
    has_stage = any(type(make_stage(step)) in SETTINGS for step in steps or ())
    if network and not has_stage and all(own.get("network") != network for own in settings):
        raise RadplError("nothing here runs a network; --network goes with --auto on images, or with --features embed")


def runs_network(method: str, settings: dict[str, Any], steps: list[Step] | None) -> bool:
    """Return whether the method runs a network itself, when it is given images behind these steps."""
    if find_method(method).takes is not Input.CANDIDATES:
        return False
    gets_images = all(make_stage(step).gives_images for step in steps or ())
    return gets_images and needs_network(set_names(settings.get("candidates")))
