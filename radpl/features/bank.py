"""The feature bank, which turns images into named blocks of features.

A block holds one set of features of ``radpl.features.sets``, such as ``embed`` or ``colours``. Every block goes through
the feature cache, and is extracted only when it is asked for.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from radpl.errors import RadplError
from radpl.features.extraction.batches import extract_all, side_by_side
from radpl.features.extraction.extractor import Blocks, columns_of
from radpl.features.networks.catalog import NetworkSetting, find_network, resolve_network
from radpl.features.networks.pretrained import Pretrained
from radpl.features.regions import RegionEffects
from radpl.features.sets import (
    PLAIN_SETS,
    THUMBNAIL,
    THUMBNAIL_EXTRACTOR,
    block_names,
    extractors_of,
    needs_network,
    set_widths,
    sets_of,
)
from radpl.images.given import as_images
from radpl.images.intake import Intake
from radpl.images.scale import within_bytes
from radpl.images.sequence import Images
from radpl.solvers.margins import Margin


@dataclass(frozen=True)
class FeatureBank:
    """Extracts the named sets of features from images, on the scale of the training images."""

    names: list[str]
    intake: Intake
    network: Pretrained
    n_jobs: int | None = -1
    #: Folders in which the network's weights are looked for first.
    search_paths: list[Path] = field(default_factory=list)
    device: str | None = None

    @classmethod
    def for_images(
        cls,
        images: Images,
        sets: list[str],
        network: NetworkSetting = None,
        n_jobs: int | None = -1,
        device: str | None = None,
        *,
        fall_back: bool = False,
    ) -> Self:
        """Return a bank for images like these. A built-in network is downloaded only if a set needs it."""
        found = resolve_network(network, device, fall_back=fall_back) if needs_network(sets) else find_network(network)
        intake = Intake.fit(images, None, n_jobs, scales_arrays=True)
        return cls(block_names(sets, found), intake, found, n_jobs, device=device)

    @property
    def networks(self) -> list[Pretrained]:
        """The single networks that it runs on each image."""
        return self.network.members_for(self.names) if needs_network(self.names) else []

    def blocks(self, X: Any) -> "CandidateRows":
        """Return the blocks of these images, without extracting any of them yet."""
        images = self.intake.images(X)
        empty: list[Blocks] = [{} for _ in images.sources]
        return CandidateRows(empty, self.names, self.intake, self.network, images, self.n_jobs, self.device)

    def rows(self, images: Images) -> np.ndarray:
        """Extract all of the bank's sets now, and return a row for each image with the sets side by side."""
        extractors = extractors_of(self.names, self.network, self.search_paths, self.device)
        blocks = extract_all(images.reduced(self.network.side), extractors, self.names, self.n_jobs)
        return side_by_side(blocks, self.names)

    def check_heat_maps(self) -> None:
        """Raise ``RadplError`` unless every one of its blocks can be traced back to regions."""
        for network in self.networks:
            if not network.has_patches:
                raise RadplError(f"the network {network.name} has no patches, so the model gives no heat maps")

    def region_effects(self) -> RegionEffects:
        """Return the function that shares out a margin, in terms of one of the bank's ``rows``, among its regions."""
        self.check_heat_maps()
        columns = columns_of(set_widths(self.names, self.network))
        network_effects = (
            self.network.block_effects(self.names, self.search_paths, self.device) if self.networks else None
        )

        def effects(image: np.ndarray, margin: Margin) -> list[np.ndarray]:
            image, by_set = within_bytes(image), {name: margin[own] for name, own in columns.items()}
            grids = [PLAIN_SETS[name].effects(image, own) for name, own in by_set.items() if name in PLAIN_SETS]
            return grids + network_effects(image, by_set) if network_effects else grids

        return effects


def blocks_of(X: Any, names: list[str]) -> "CandidateRows":
    """Return the blocks of some images, for a caller that has no later images to extract."""
    images = as_images(X)
    return FeatureBank.for_images(images, names).blocks(images)


@dataclass(eq=False)
class CandidateRows:
    """The named blocks of some images. A block is extracted when it is first asked for, and is then kept."""

    #: For each image, the blocks that have been extracted so far. A subset shares them with the whole.
    blocks: list[Blocks]
    names: list[str]
    intake: Intake
    network: Pretrained
    #: None if the blocks came from stored rows, in which case no more can be extracted.
    images: Images | None = None
    n_jobs: int | None = None
    device: str | None = None

    @classmethod
    def of(cls, values: np.ndarray, names: list[str], intake: Intake, network: Pretrained) -> Self:
        """Split rows that hold the named blocks side by side."""
        widths = set_widths(names, network)
        width, columns = sum(widths.values()), columns_of(widths)
        if np.shape(values)[1:] != (width,):
            raise RadplError(f"the stage `candidates` gives rows of {width} values, not an array of {np.shape(values)}")
        blocks = [{name: row[own] for name, own in columns.items()} for row in np.asarray(values)]
        return cls(blocks, names, intake, network)

    def with_network(self, network: Pretrained) -> Self:
        """Return the blocks that this network gives for the same images. Stored rows must have come from it."""
        if network.gives_the_same_as(self.network):
            return self
        if self.images is None:
            raise RadplError(
                f"the stage `candidates` was run with the network {self.network.name}, but {network.name} is asked "
                "for; name the same in both places"
            )
        network = network.prepared(self.device)
        names = block_names(sets_of(self.names), network)
        return replace(self, blocks=[{} for _ in self.blocks], names=names, network=network)

    def __len__(self) -> int:
        return len(self.blocks)

    def __getitem__(self, index: Any) -> Self:
        rows = np.arange(len(self))[index]
        images = None if self.images is None else self.images[rows]
        return replace(self, blocks=[self.blocks[row] for row in rows], images=images)

    @property
    def values(self) -> np.ndarray:
        """A row for each image, with all the blocks side by side."""
        return self.select(self.names)

    def select(self, names: list[str]) -> np.ndarray:
        """Return a row for each image, with the named blocks side by side."""
        self._extract_missing(names)
        return side_by_side(self.blocks, names)

    def by_name(self, names: list[str]) -> dict[str, np.ndarray]:
        """Return a matrix for each of the named blocks."""
        self._extract_missing(names)
        return {name: side_by_side(self.blocks, [name]) for name in names}

    def thumbnails(self) -> np.ndarray:
        """Return a row of grey pixels for each image. Stored rows have no thumbnails."""
        self._extract_missing([])
        return side_by_side(self.blocks, [THUMBNAIL])

    def _extract_missing(self, names: list[str]) -> None:
        """Extract the named blocks where they are missing. Thumbnails come with them, which saves decoding again."""
        if absent := [name for name in names if name not in self.names]:
            raise RadplError(f"the stage `candidates` was run without '{absent[0]}'; it has {', '.join(self.names)}")
        incomplete = [row for row, known in enumerate(self.blocks) if not known.keys() >= {*names, THUMBNAIL}]
        if not (incomplete and self.images):
            return
        missing = [name for name in names if any(name not in self.blocks[row] for row in incomplete)]
        extractors = [*extractors_of(missing, self.network, [], self.device), THUMBNAIL_EXTRACTOR]
        # Keep every block that an extractor gives, so that it never runs twice on an image.
        kept = [name for extractor in extractors for name in extractor.columns]
        found = extract_all(self.images[incomplete].reduced(self.network.side), extractors, kept, self.n_jobs)
        for row, blocks in zip(incomplete, found, strict=True):
            self.blocks[row] |= blocks

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "network" not in state:
            from radpl.storage.upgrades import upgrade_candidate_rows

            state = upgrade_candidate_rows(state)
        vars(self).update(vars(self.of(**state)) if "values" in state else state)
