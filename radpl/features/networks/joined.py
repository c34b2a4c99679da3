"""Several networks as one, whose sets of features all enter the same selection."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from radpl._utils.digest import digest
from radpl._utils.joined_names import JOIN
from radpl.features.extraction.extractor import Extractor
from radpl.features.networks.patch_effects import SetEffects
from radpl.features.networks.pretrained import Pretrained, led_by_embed
from radpl.features.networks.pytorch.devices import ANY_TORCH_DEVICE, device_setting, placement_for, require_torch
from radpl.solvers.margins import Margin


def block_name(member: Pretrained, set_name: str) -> str:
    """Return a name such as ``siglip2-base.embed``. It has only characters that MLflow allows in a parameter's key."""
    return re.sub(r"[^\w-]+", "-", member.name.removeprefix("hf:")) + f".{set_name}"


@dataclass(frozen=True)
class JoinedNetworks(Pretrained):
    networks: tuple[Pretrained, ...]

    @property
    def name(self) -> str:  # type: ignore[override]
        return JOIN.join(member.name for member in self.networks)

    @property
    def members(self) -> tuple[Pretrained, ...]:
        return self.networks

    def prepared(self, device: str | None) -> Self:
        return replace(self, networks=tuple(member.prepared(device) for member in self.networks))

    @property
    def digest(self) -> str:
        return digest([(member.name, member.digest) for member in self.networks])

    @property
    def origin(self) -> dict[str, str]:
        return {key: JOIN.join(member.origin[key] for member in self.networks) for key in self.networks[0].origin}

    @property
    def side(self) -> int:
        return max(member.side for member in self.networks)

    @property
    def widths(self) -> dict[str, int]:
        return {block_name(member, name): width for member in self.networks for name, width in member.widths.items()}

    def blocks_of_set(self, name: str) -> list[str]:
        return [block_name(member, name) for member in self.networks if name in member.widths]

    @property
    def default_mixture(self) -> dict[str, float]:
        """Each network has the same weight, however many sets it starts with."""
        return {
            block_name(member, name): weight / len(self.networks)
            for member in self.networks
            for name, weight in led_by_embed(member.default_mixture).items()
        }

    def members_for(self, blocks: Collection[str]) -> list[Pretrained]:
        return [member for member in self.networks if any(block_name(member, name) in blocks for name in member.widths)]

    def extractors(self, blocks: Collection[str], places: list[Path], device: str | None) -> list[Extractor]:
        members = self.members_for(blocks)
        device = _shared_device(members, device)
        extractors = []
        for member in members:
            extractor = member.extractor(places, device=device)
            columns = {block_name(member, name): own for name, own in extractor.columns.items()}
            extractors.append(replace(extractor, columns=columns))
        return extractors

    def block_effects(self, blocks: Collection[str], places: list[Path], device: str | None) -> SetEffects:
        by_member = [(member, member.set_effects(places, device)) for member in self.members_for(blocks)]

        def effects(image: np.ndarray, margins: dict[str, Margin]) -> list[np.ndarray]:
            grids = []
            for member, own_effects in by_member:
                names = {name: block_name(member, name) for name in member.widths}
                grids += own_effects(image, {name: margins[block] for name, block in names.items() if block in margins})
            return grids

        return effects

    @property
    def _text_reader(self) -> Pretrained | None:
        return next((member for member in self.networks if member.text_block), None)

    @property
    def text_block(self) -> str | None:
        reader = self._text_reader
        return block_name(reader, str(reader.text_block)) if reader else None

    def text_features(self, texts: list[str], places: list[Path], device: str | None) -> np.ndarray:
        assert self._text_reader
        return self._text_reader.text_features(texts, places, device)


def _shared_device(members: list[Pretrained], device: str | None) -> str | None:
    """Move all the networks to a GPU if one of them uses it anyway. One on the processor would keep it waiting."""
    on_torch = [member for member in members if member.needs_torch]
    if device_setting(device) or not on_torch:
        return device
    require_torch(f"the network {on_torch[0].name}")
    return ANY_TORCH_DEVICE if placement_for(None).is_accelerated else None
