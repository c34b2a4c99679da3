"""The sets of features that ``AutoRADPL`` chooses among. None is fitted, so an experiment computes them once."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from radpl.errors import RadplError
from radpl.features.extraction.batches import extract_all, side_by_side
from radpl.features.extraction.extractor import Blocks, columns_of
from radpl.features.networks.catalog import NetworkSetting, check_network, find_network, network_places
from radpl.features.networks.efficientnet import EFFICIENTNET
from radpl.features.networks.pretrained import SIDE, Pretrained
from radpl.features.sets import extractors_of, needs_network, set_names, set_widths
from radpl.features.stage import ImageStage
from radpl.images.intake import Intake
from radpl.images.sequence import Images


@dataclass(eq=False, repr=False)
class Candidates(ImageStage):
    """Several sets of features side by side. ``image_shape_`` has a third axis only if some image is in colour.

    Parameters
    ----------
    names : list of str, optional
        By default all that ``AutoRADPL`` tries.
    network : str or path, optional
        The one behind ``embed``, ``textures`` and ``parts``: ``"dinov2-small"``, ``"dinov2-base"``, a folder with
        such a network's files, or by default ``"efficientnet-lite0"``.
    """

    names: Sequence[str] | None = None
    _: KW_ONLY
    network: NetworkSetting = None

    learns = False
    _side_needed = SIDE
    _paths = ("network",)

    def check_settings(self) -> None:
        super().check_settings()
        set_names(self.names)
        check_network(self.network)

    def _fit(self, images: Images) -> None:
        self.pretrained_ = find_network(self.network)

    @property
    def _places(self) -> list[Path]:
        return network_places(self.pretrained_, self.network, self._model_folder)

    @property
    def requirements(self) -> tuple[str, ...]:
        return self.pretrained_.requirements

    def _own_files(self) -> dict[str, Path]:
        return self.pretrained_.own_files(self._places) if needs_network(set_names(self.names)) else {}

    def _network_name(self) -> str | None:
        return self.pretrained_.name if needs_network(set_names(self.names)) else None

    @property
    def _channels(self) -> None:
        return None

    def notes(self) -> list[str]:
        return [self.pretrained_.note] if needs_network(set_names(self.names)) else []

    def marked(self, values: np.ndarray) -> "CandidateRows":
        """Mark rows that this stage gave, so that ``AutoRADPL`` knows the sets in them.

        Parameters
        ----------
        values : ndarray of shape (n_samples, n_features)

        Returns
        -------
        rows : CandidateRows
        """
        return CandidateRows.of(values, set_names(self.names), self.intake_, self.pretrained_)

    def _rows(self, images: Images) -> np.ndarray:
        return extract_sets(images, set_names(self.names), self.pretrained_, self._places, self.n_jobs)


def extract_sets(
    images: Images, names: list[str], network: Pretrained, places: list[Path], n_jobs: int | None
) -> np.ndarray:
    """A row for each image, with those sets side by side."""
    return side_by_side(extract_all(images.reduced(SIDE), extractors_of(names, network, places), names, n_jobs), names)


class LazyCandidates(Candidates, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Hands ``AutoRADPL`` its images as ``CandidateRows``, so that only what it asks for is extracted."""

    def transform(self, X: Any) -> "CandidateRows":
        images = self._images(X)
        blocks: list[Blocks] = [{} for _ in images.sources]
        return CandidateRows(blocks, set_names(self.names), self.intake_, images, self.n_jobs, self.pretrained_)


@dataclass(eq=False)
class CandidateRows:
    """The named blocks of some images. One that is missing is extracted when it is first asked for, and then kept."""

    #: What is known of each image. A subset shares these with the whole.
    blocks: list[Blocks]
    names: list[str]
    intake: Intake
    images: Images | None = None
    n_jobs: int | None = None
    network: Pretrained = EFFICIENTNET

    @classmethod
    def of(
        cls, values: np.ndarray, names: list[str], intake: Intake, network: Pretrained = EFFICIENTNET
    ) -> "CandidateRows":
        """From rows that hold these blocks side by side."""
        widths = set_widths(names, network)
        width, columns = sum(widths.values()), columns_of(widths)
        if np.shape(values)[1:] != (width,):
            raise RadplError(f"the stage `candidates` gives rows of {width} values, not an array of {np.shape(values)}")
        blocks = [{name: row[own] for name, own in columns.items()} for row in np.asarray(values)]
        return cls(blocks, names, intake, network=network)

    def under(self, network: Pretrained) -> "CandidateRows":
        """Those of the same images with that network. Rows that came without their images must be from it."""
        if network.gives_the_same_as(self.network):
            return self
        if self.images is None:
            raise RadplError(
                f"the stage `candidates` was run with the network {self.network.name}, but {network.name} is asked "
                "for; name the same in both places"
            )
        return replace(self, blocks=[{} for _ in self.blocks], network=network)

    def __len__(self) -> int:
        return len(self.blocks)

    def __getitem__(self, index: Any) -> "CandidateRows":
        rows = np.arange(len(self))[index]
        images = None if self.images is None else self.images[rows]
        return replace(self, blocks=[self.blocks[row] for row in rows], images=images)

    @property
    def values(self) -> np.ndarray:
        return self.select(self.names)

    def select(self, names: list[str]) -> np.ndarray:
        """The rows that ``Candidates(names)`` would give."""
        self._complete(names)
        return side_by_side(self.blocks, names)

    def by_name(self, names: list[str]) -> dict[str, np.ndarray]:
        self._complete(names)
        return {name: side_by_side(self.blocks, [name]) for name in names}

    def _complete(self, names: list[str]) -> None:
        if absent := [name for name in names if name not in self.names]:
            raise RadplError(f"the stage `candidates` was run without '{absent[0]}'; it has {', '.join(self.names)}")
        lacking = [row for row, known in enumerate(self.blocks) if not known.keys() >= set(names)]
        if not (lacking and self.images):
            return
        missing = [name for name in names if any(name not in self.blocks[row] for row in lacking)]
        extractors = extractors_of(missing, self.network, [])
        # Whatever else an extractor gives is kept too, so that it never runs twice on an image.
        given = [name for extractor in extractors for name in extractor.columns]
        found = extract_all(self.images[lacking].reduced(SIDE), extractors, given, self.n_jobs)
        for row, blocks in zip(lacking, found, strict=True):
            self.blocks[row] |= blocks

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "values" in state:
            from radpl.storage.upgrades import upgrade_candidate_rows

            state = vars(self.of(**upgrade_candidate_rows(state)))
        vars(self).update(state)
