"""The sets of features that ``AutoRADPL`` chooses among. None is fitted, so an experiment computes them once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radpl.errors import RadplError
from radpl.features import extractors
from radpl.features.extractors import Blocks, block_names
from radpl.features.networks.efficientnet import EFFICIENTNET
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
    """

    names: Sequence[str] | None = None

    learns = False
    requirements = EFFICIENTNET.requirements
    _chunk_images = 8
    _side_needed = extractors.SIDE

    def check_settings(self) -> None:
        super().check_settings()
        block_names(self.names)

    @property
    def _channels(self) -> None:
        return None

    def notes(self) -> list[str]:
        return extractors.network_notes(block_names(self.names))

    def marked(self, values: np.ndarray) -> "CandidateRows":
        """Mark rows that this stage gave, so that ``AutoRADPL`` knows the sets in them.

        Parameters
        ----------
        values : ndarray of shape (n_samples, n_features)

        Returns
        -------
        rows : CandidateRows
        """
        return CandidateRows.of(values, block_names(self.names), self.intake_)

    def _features(self, images: Sequence[np.ndarray]) -> np.ndarray:
        names = block_names(self.names)
        return extractors.side_by_side((extractors.extract(image, names) for image in images), names)


class LazyCandidates(Candidates, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Hands ``AutoRADPL`` its images as ``CandidateRows``, so that only what it asks for is extracted."""

    def transform(self, X: Any) -> "CandidateRows":
        images = self._images(X)
        return CandidateRows([{} for _ in images.sources], block_names(self.names), self.intake_, images, self.n_jobs)


@dataclass(eq=False)
class CandidateRows:
    """The named blocks of some images. One that is missing is extracted when it is first asked for, and then kept."""

    #: What is known of each image. A subset shares these with the whole.
    blocks: list[Blocks]
    names: list[str]
    intake: Intake
    images: Images | None = None
    n_jobs: int | None = None

    @classmethod
    def of(cls, values: np.ndarray, names: list[str], intake: Intake) -> "CandidateRows":
        """From rows that hold these blocks side by side."""
        *starts, width = np.cumsum([extractors.WIDTHS[name] for name in names])
        if np.shape(values)[1:] != (width,):
            raise RadplError(f"the stage `candidates` gives rows of {width} values, not an array of {np.shape(values)}")
        columns = np.split(np.asarray(values), starts, axis=1)
        return cls([dict(zip(names, own, strict=True)) for own in zip(*columns, strict=True)], names, intake)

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
        return extractors.side_by_side(self.blocks, names)

    def by_name(self, names: list[str]) -> dict[str, np.ndarray]:
        self._complete(names)
        return {name: extractors.side_by_side(self.blocks, [name]) for name in names}

    def _complete(self, names: list[str]) -> None:
        if absent := [name for name in names if name not in self.names]:
            raise RadplError(f"the stage `candidates` was run without '{absent[0]}'; it has {', '.join(self.names)}")
        # Whatever else an extractor gives is kept too, so that it never runs twice on an image.
        wanted = {name for extractor in extractors.extractors_of(names) for name in extractor.widths}
        lacking = [row for row, known in enumerate(self.blocks) if not known.keys() >= set(names)]
        if lacking and self.images:
            missing = [wanted - self.blocks[row].keys() for row in lacking]
            for row, blocks in zip(
                lacking, extractors.extract_all(self.images[lacking], missing, self.n_jobs), strict=True
            ):
                self.blocks[row] |= blocks

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "values" in state:
            from radpl.storage.upgrades import upgrade_candidate_rows

            state = vars(self.of(**upgrade_candidate_rows(state)))
        vars(self).update(state)
