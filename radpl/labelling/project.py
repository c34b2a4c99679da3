"""Putting together the parts that label one folder."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from radpl.estimators.auto import AutoRADPL
from radpl.features.networks.catalog import NetworkSetting
from radpl.labelling.background import working
from radpl.labelling.feature_store import FeatureStore
from radpl.labelling.image_folder import ImageFolder
from radpl.labelling.label_file import LabelFile, reserved
from radpl.labelling.learner import Learner
from radpl.labelling.outputs import Outputs
from radpl.labelling.reading import read_in_batches
from radpl.labelling.session import Session
from radpl.labelling.starting_model import StartingModel
from radpl.model.training import Recipe


@dataclass(frozen=True)
class Project:
    images: ImageFolder
    session: Session
    learner: Learner
    outputs: Outputs
    #: Each item that is taken from this reads some more images.
    batches: Iterator[None]

    @classmethod
    @contextmanager
    def opened(
        cls,
        images: ImageFolder,
        labels: Path | None,
        network: NetworkSetting,
        start: StartingModel | None = None,
        descriptions: Mapping[str, str] | None = None,
    ) -> Iterator[Self]:
        """Reserve and read the file of labels. By default it lies beside the images, and not among them."""
        path = labels.expanduser() if labels else images.path.parent / f"{images.name}-labels.csv"
        path = path.parent.resolve() / path.name
        with reserved(path):
            file, store = LabelFile(path, images.samples(path.parent)), FeatureStore(len(images))
            session = Session(file, store, start, descriptions=descriptions)
            batches = read_in_batches(images, store, network, file.labels, start)
            recipe = Recipe(AutoRADPL(network=network, random_state=0), start.crop_steps if start else [])
            yield cls(images, session, Learner(session), Outputs(images, path, recipe), batches)

    def working(self) -> AbstractContextManager[None]:
        """Return a context in which threads read the images and learn from the labels."""
        return working(self.learner, self.batches)
