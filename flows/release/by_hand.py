"""What `radpl models` does with the registry: list, show, promote and roll back."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mlflow.entities.model_registry import ModelVersion

from flows.config.params import load_params
from flows.config.schema import DEFAULT_ALIAS, ModelEntry, check_registration
from flows.release.champion_file import ChampionFile, sync_champions_to_registry
from flows.release.decision import Decision, experiment_of
from flows.release.model_address import loaded_model
from flows.tracking.card import Card
from flows.tracking.models import existing_store
from flows.tracking.registry import HELD_BACK, REASON, VERDICT, Registry, number_of
from flows.tracking.store import every_page, store_errors
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from radpl.errors import RadplError

HEADER = ["Model", "Version", "Aliases", "Verdict", "Created", "Accuracy (%)"]


class Listing(NamedTuple):
    #: A row under ``HEADER`` for each version, newest first.
    rows: list[list[str]]
    #: Why a version was released or held back.
    reasons: list[str]


def list_versions(workspace: Workspace, name: str | None) -> Listing:
    """List one model with the reason for each version, or all with those of the newest and the aliased versions."""
    sync_champions_to_registry(workspace)
    client, listing = existing_store(workspace), Listing([], [])
    with store_errors(workspace.tracking_uri):
        names = sorted(registered.name for registered in every_page(client.search_registered_models))
        if name and name not in names:
            raise RadplError(f"the registry has no model '{name}'; it has {', '.join(names) or 'none'}")
        for registry in (Registry(client, each) for each in ([name] if name else names)):
            aliases = registry.aliases()
            for age, version in enumerate(registry.versions()):
                own = [alias for alias, number in aliases.items() if number == number_of(version)]
                listing.rows.append(_row(registry, version, own))
                if REASON in version.tags and (name or own or age == 0):
                    listing.reasons.append(_reason(registry, version, is_in_use=bool(own)))
    return listing


def _row(registry: Registry, version: ModelVersion, aliases: list[str]) -> list[str]:
    created = f"{datetime.fromtimestamp(version.creation_timestamp / 1000):%Y-%m-%d %H:%M}"
    accuracy = registry.accuracy(version)
    figure = "" if accuracy is None else f"{100 * accuracy:.1f}"
    return [registry.name, str(version.version), ", ".join(aliases), version.tags.get(VERDICT, ""), created, figure]


def _reason(registry: Registry, version: ModelVersion, *, is_in_use: bool) -> str:
    verdict = version.tags.get(VERDICT, "judged")
    line = f"Version {version.version} of {registry.name} was {verdict}: {version.tags[REASON]}."
    if verdict != HELD_BACK:
        return line
    if is_in_use:
        return f"{line} It has been promoted by hand."
    return f"{line} `radpl models promote {registry.name} {version.version}` releases it all the same."


def card_of(workspace: Workspace, given: str) -> Card:
    """Return the card of a file, or of NAME, NAME@ALIAS or NAME/VERSION, with or without MLflow's `models:/`."""
    if Path(given).is_file() or given.endswith(".radpl") or given.startswith("runs:/"):
        with loaded_model(given) as model:
            return Card.of(model, given, given)
    address, _, version = given.removeprefix("models:/").partition("/")
    registry, alias = _registry_and_alias(workspace, address)
    with store_errors(workspace.tracking_uri):
        number = _number(registry, alias, version)
        card = registry.card(number, registry.model(number))
        aliases = [f"@{each}" for each, holder in registry.aliases().items() if holder == number]
    return replace(card, title=f"{card.title} ({', '.join(aliases)})") if aliases else card


def promote(workspace: Workspace, address: str, number: int) -> str:
    return _choose(workspace, address, partial(Registry.promote, number=number))


def roll_back(workspace: Workspace, address: str) -> str:
    return _choose(workspace, address, Registry.roll_back)


def _choose(workspace: Workspace, address: str, move: Callable[[Registry, str], int]) -> str:
    """Move an alias, bring the champion's file in line, and return a line that says what has happened."""
    registry, alias = _registry_and_alias(workspace, address)
    entry = _entry(workspace, registry.name)
    file = ChampionFile(Tracker.open(workspace), registry.name, alias) if entry and entry.alias == alias else None
    with workspace.exclusive(experiment_of(registry.name)), store_errors(workspace.tracking_uri):
        before = registry.holder(alias)
        number = move(registry, alias)
        if last := Decision.last(registry, alias):  # after a choice by hand, no version waits for an answer
            replace(last, version=number, champion=number).save(registry, alias)
        line = f"{registry.name}@{alias} is version {number}"
        if before not in (None, number):
            line += f", in place of {before}"
        if file is None:
            return line
        file.write()
        steps = "commit dvc.lock" if file.commit() else "run `dvc repro`, commit dvc.lock"
    return f"{line}. That stands until its data or its settings change. To share it, {steps} and run `dvc push`"


def _registry_and_alias(workspace: Workspace, address: str) -> tuple[Registry, str]:
    try:
        name, _, alias = check_registration(address).partition("@")
    except ValueError as error:
        raise RadplError(f"there is no such file or model: {error}") from None
    sync_champions_to_registry(workspace)
    entry = None
    with suppress(RadplError):  # a mistake in params.yaml has been reported, and need not hide the registry
        entry = _entry(workspace, name)
    return Registry(existing_store(workspace), name), alias or (entry.alias if entry else DEFAULT_ALIAS)


def _entry(workspace: Workspace, name: str) -> ModelEntry | None:
    return load_params(workspace.params)[0].models.get(name) if workspace.exists else None


def _number(registry: Registry, alias: str, version: str) -> int:
    if version.isdecimal():
        return number_of(registry.version(int(version)))
    if version:
        raise RadplError(f"'{version}' is no number of a version, and there is no such file")
    if (number := registry.holder(alias)) is None:
        raise RadplError(f"the registry has no {registry.name}@{alias}; `radpl models list` shows what it has")
    return number
