"""What the person takes away: a model file, and a copy of the images in a folder for each class."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np
from sklearn.base import clone

from radpl._utils.digest import bytes_digest
from radpl.datasets.files.safe_names import file_names, folder_names
from radpl.datasets.guesses.record import GuessRecord, composed
from radpl.datasets.guesses.sorting import Sorter
from radpl.datasets.labels.conflicts import without_conflicts
from radpl.datasets.options import ReadOptions
from radpl.errors import RadplError
from radpl.labelling.image_folder import ImageFolder
from radpl.labelling.named_classes import descriptions_among
from radpl.model.files import save_model
from radpl.model.training import Recipe, train_on


@dataclass(frozen=True)
class Outputs:
    """Each output gets a name that is not taken yet, so nothing is ever replaced."""

    images: ImageFolder
    labels_path: Path
    recipe: Recipe

    def save_model(self, labels: Mapping[int, str], descriptions: Mapping[str, str] | None = None) -> Path:
        """Train on the person's labels as `radpl fit --auto` does, save the model, and return its path."""
        rows, dataset = self.images.decoded(sorted(labels)) if labels else ([], None)
        if dataset is not None:
            dataset = replace(dataset, target=np.array([labels[row] for row in rows]), sources=(str(self.images.path),))
            dataset = without_conflicts(dataset, ReadOptions(skip_bad=True))
        if dataset is None or dataset.n_classes < 2:
            raise RadplError("A model needs labelled images in at least two classes.")
        described = descriptions_among(set(dataset.target), descriptions or {})
        classifier = clone(self.recipe.classifier).set_params(descriptions=described or None)
        training = train_on(dataset, replace(self.recipe, classifier=classifier))
        path = self._free_path(".radpl")
        save_model(training.model.estimator, path)
        return path

    def sort(self, rows: list[int], labels: Mapping[int, str], guesses: Mapping[int, str]) -> Path:
        """Copy these images into a new folder, and return it. One with no label or guess goes among the rejected.

        The folder's record lists the ``guesses``, so that they are not taken for the person's labels.
        """
        classes = sorted({*labels.values(), *guesses.values()})
        if not classes:
            raise RadplError("Label some images first.")
        root, files = self._free_path("-sorted"), self.images.files
        with Sorter.into(root, [self.images.path]) as sorter:
            sorter.sort([files[row] for row in rows], [labels.get(row) or guesses.get(row) for row in rows], classes)
            record, folders = GuessRecord(root), folder_names(classes)
            for row in labels.keys() & rows:
                digest = bytes_digest(files[row].read())
                for copy in record.files(digest):
                    if copy.parent == composed(PurePosixPath(folders[labels[row]])):
                        record.remove(copy, digest)
            record.save()
            if not guesses:
                record.path.unlink(missing_ok=True)
        return root

    def _free_path(self, ending: str) -> Path:
        """Return a new path beside the labels, or beside the images if the labels are among those."""
        folder = self.labels_path.parent
        if folder.resolve().is_relative_to(self.images.path.resolve()):
            folder = self.images.path.parent
        paths = (folder / name for name in file_names(PurePosixPath(self.images.name + ending)))
        return next(path for path in paths if not os.path.lexists(path))
