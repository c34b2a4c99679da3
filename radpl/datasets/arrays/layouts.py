"""Finding the samples and the labels among a file's arrays, and whether the samples are rows or columns."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from radpl.datasets.arrays import roles
from radpl.datasets.arrays.variables import Unusable, Variables, dense
from radpl.datasets.dataset import Dataset, listed
from radpl.datasets.files.parts import TEST, TRAIN, part_named, variable_parts, word_part
from radpl.datasets.images.pixel_rows import matrix_dataset
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.tables.frames import FrameTable
from radpl.datasets.tables.samples import table_dataset
from radpl.errors import RadplError, unknown_name

#: The usual names of samples and their labels, in lower case and without underscores.
KNOWN_PAIRS = {
    *product(("fea", "x", "data", "images", "features"), ("gnd", "y", "labels", "label", "target")),
    ("featuremat", "labelmat"),
}
#: How the samples are usually stored under these names. This decides for a square matrix.
USUAL_ORIENTATION = {"fea": "rows", "featuremat": "columns", "trdat": "columns", "ttdat": "columns"}
MAX_LISTED = 12


@dataclass(frozen=True)
class Pair:
    """The names of the variables that hold the samples and the labels of one part of a set."""

    data: str
    labels: str
    part: str = TRAIN


@dataclass(frozen=True)
class ArrayFile:
    variables: Variables
    options: ReadOptions
    is_matlab: bool

    def labelled(self) -> Dataset:
        if self.options.label_column is not None or not (pairs := self._pairs()):
            return self._with_inner_labels()
        samples, labels = zip(*map(self._oriented, pairs), strict=True)
        if len({each.shape[1:] for each in samples}) > 1:
            raise RadplError("the training and test samples differ in size")
        dataset = self._dataset(np.concatenate(samples), np.concatenate(labels))
        dataset.label_source = listed([pair.labels for pair in pairs])
        if len(pairs) > 1:
            dataset.parts = np.repeat([pair.part for pair in pairs], list(map(len, labels)))
        used = {name for pair in pairs for name in (pair.data, pair.labels)}
        if self.options.groups:
            dataset.groups = self._groups(self.options.groups, len(dataset))
            used |= set(self.options.groups.split(","))
        if roles.is_cell(cells := self._named(pairs[0].data)) and len(cells) != len(labels[0]):
            dataset.notes.append(
                f"joined the {len(cells)} cells of '{pairs[0].data}'; "
                f"{option('data_key')} picks one, as '{pairs[0].data}{{1}}'"
            )
        if unused := [name for name in self.variables if name not in used]:
            dataset.notes.append(f"left out the variables {listed(unused)}")
        return dataset

    def unlabelled(self, n_features: int | None) -> Dataset:
        """Read the samples. If the file has labels, they help to tell which variable holds the samples."""
        names = self.options.data_key or self._possible_samples()
        has_labels = self.options.label_key or self.options.label_column is not None
        if has_labels or (not self.options.data_key and (self._known_pairs(self._plain_names()) or len(names) != 1)):
            return self.labelled()
        samples, orientation = dense(names[0], self._named(names[0])), self.options.samples_in
        is_one_colour_image = samples.ndim == 3 and samples.shape[2] == 3 and samples.shape[1] > 8
        if is_one_colour_image and orientation is None and not self.is_matlab:
            samples = samples[None]
        if orientation is None and samples.ndim == 2:
            orientation = "columns" if samples.shape[0] == n_features != samples.shape[1] else "rows"
        elif orientation is None:
            orientation = "columns" if self.is_matlab else "rows"
        samples = np.moveaxis(samples, -1, 0) if orientation == "columns" else samples
        return self._dataset(samples[None] if samples.ndim == 1 and samples.dtype != object else samples, np.array([]))

    def _named(self, name: str) -> Any:
        """Return a variable, or one cell of it if the name is in MATLAB's form X{2}."""
        base, _, number = name.removesuffix("}").partition("{")
        if name in self.variables or base not in self.variables:
            if name not in self.variables:
                raise RadplError(unknown_name("variable", name, self.variables))
            return self.variables[name]
        cells = self.variables[base]
        if not (roles.is_cell(cells) and number.isdecimal() and 1 <= int(number) <= len(cells)):
            raise RadplError(f"'{base}' ({roles.describe(cells)}) has no cell {number}")
        return cells[int(number) - 1]

    def _possible_samples(self) -> list[str]:
        return [name for name, value in self.variables.items() if roles.can_be_samples(value)]

    def _plain_names(self) -> dict[str, str]:
        return {name: name.lower().replace("_", "") for name in self.variables}

    def _known_pairs(self, plain: dict[str, str]) -> list[tuple[str, str]]:
        """Find pairs of variables with conventional names, such as fea and gnd, that are in the same struct.

        ``plain`` gives each variable's name in lower case and without underscores.
        """
        split = {name: text.rpartition(".")[::2] for name, text in plain.items()}
        known = [name for name, (_, last) in split.items() if any(last in pair for pair in KNOWN_PAIRS)]
        return [
            (data, labels)
            for data, labels in product(known, known)
            if split[data][0] == split[labels][0] and (split[data][1], split[labels][1]) in KNOWN_PAIRS
        ]

    def _pairs(self) -> list[Pair]:
        """Return the variables of the samples and labels for each part, or nothing if no two variables fit together."""
        data_keys, label_keys = self.options.data_key, self.options.label_key
        if data_keys and len(data_keys) == len(label_keys):
            parts = [TRAIN, *(part_named(name)[0] or TEST for name in data_keys[1:])]
            return list(map(Pair, data_keys, label_keys, parts))
        if not (data_keys or label_keys) and (in_parts := self._pairs_in_parts()):
            return in_parts
        return [Pair(*found) for found in self._only_pair(self._plain_names())]

    def _pairs_in_parts(self) -> list[Pair]:
        """Return the pair of the training part, followed by the pairs with matching names in the other parts."""
        families = variable_parts(self.variables)
        rests = {}
        for rest, words in families.items():
            if training := [word for word in words if word_part(word) == TRAIN]:
                rests[words[max(training, key=len)]] = rest
        pairs = []
        for data, labels in self._only_pair(rests):
            data_parts, label_parts = families[rests[data]], families[rests[labels]]
            others = [word for word in data_parts if word in label_parts and word_part(word) != TRAIN]
            pairs = [Pair(data, labels)]
            pairs += sorted(
                (Pair(data_parts[word], label_parts[word], word_part(word)) for word in others),
                key=lambda pair: pair.part == TEST,
            )
        if pairs or not rests:
            return pairs
        # The test samples may have no labels, and then only the samples come in parts.
        of_training = {name: text for name, text in self._plain_names().items() if "train" in text}
        return [Pair(*found) for found in self._only_pair(of_training)]

    def _only_pair(self, plain: dict[str, str]) -> list[tuple[str, str]]:
        data_keys, label_keys = self.options.data_key, self.options.label_key
        found = [] if data_keys or label_keys else self._known_pairs(plain)
        if len(found) != 1:
            labels = {name: self._label_vectors(name) for name in label_keys or plain}
            found = [
                (data, name)
                for data, (name, vectors) in product(data_keys or plain, labels.items())
                if data != name and self._readings(data, vectors)
            ]
        if len(found) > 1:
            raise self._no_pair("several")
        return found

    def _no_pair(self, how_many: str, more: str = "") -> RadplError:
        held = [f"{name} ({roles.describe(value)})" for name, value in self.variables.items()]
        text = ", ".join(held[:MAX_LISTED]) or "nothing"
        if len(held) > MAX_LISTED:
            text += f" and {len(held) - MAX_LISTED} more"
        return RadplError(
            f"{how_many} pairs of its variables could be the samples and their labels; it holds {text}. "
            f"Name them with {option('data_key')} and {option('label_key')}{more}"
        )

    def _label_vectors(self, name: str) -> list[np.ndarray]:
        return roles.label_vectors(self._named(name), first=int(self.is_matlab))

    def _readings(self, name: str, vectors: list[np.ndarray]) -> dict[str, np.ndarray]:
        """Return each orientation in which a variable has as many samples as a vector has labels, with that vector."""
        samples = self._named(name)
        return {
            orientation: vector
            for vector in vectors
            for orientation in roles.orientations(samples, len(vector), self.is_matlab)
            if self.options.samples_in in (None, orientation) or roles.is_cell(samples)
        }

    def _oriented(self, pair: Pair) -> tuple[np.ndarray, np.ndarray]:
        samples, labels = self._named(pair.data), self._named(pair.labels)
        for name, value in ((pair.data, samples), (pair.labels, labels)):
            if isinstance(value, Unusable):
                dense(name, value)
        readings = self._readings(pair.data, self._label_vectors(pair.labels))
        if not readings:
            raise RadplError(
                f"'{pair.labels}' ({roles.describe(labels)}) does not give one label to each sample of '{pair.data}' "
                f"({roles.describe(samples)}); samples are numbers, and labels are whole numbers, text or one-hot"
            )
        plain_name = pair.data.rpartition(".")[2].lower().replace("_", "")
        usual = USUAL_ORIENTATION.get(plain_name, None if self.is_matlab else "rows")
        orientation = next(iter(readings)) if len(readings) == 1 else usual
        if orientation not in readings:
            raise RadplError(
                f"the samples of '{pair.data}' ({roles.describe(samples)}) could be its rows or its columns; "
                f"say which with {option('samples_in')}"
            )
        return roles.sample_by_sample(pair.data, samples, readings[orientation], orientation, self.is_matlab)

    def _with_inner_labels(self) -> Dataset:
        """Read a file whose labels have no variable of their own.

        It holds one matrix with a column of labels, or one cell array with a stack of images for each class.
        """
        names = self.options.data_key or self._possible_samples()
        hint = f", or a matrix's column of labels with {option('label_column')}"
        if len(names) != 1 or self.options.label_key:
            raise self._no_pair("no", hint)
        value = self._named(names[0])
        if roles.holds_stacks(value):
            numbers = np.arange(1, len(value) + 1)
            dataset = self._dataset(*roles.sample_by_sample(names[0], value, numbers, "classes", self.is_matlab))
            dataset.label_source = f"the order of the cells of '{names[0]}'"
            return dataset
        # Beside other variables, a column that looks like labels is more likely to do so by chance.
        is_alone = len(self.variables) == 1 or self.options.label_column is not None
        if not is_alone or getattr(value, "ndim", 0) != 2:
            raise self._no_pair("no", hint)
        matrix = dense(names[0], value)
        table = FrameTable(pd.DataFrame(matrix.T if self.options.samples_in == "columns" else matrix), "sample")
        try:
            return table_dataset(table, self.options, labelled=True, n_features=None, column_major=self.is_matlab)
        except RadplError as error:
            if self.options.label_column is None:
                raise self._no_pair("no", hint) from error
            raise

    def _groups(self, names: str, count: int) -> np.ndarray:
        found = [self._label_vectors(name)[:1] for name in names.split(",")]
        if not all(found) or sum(len(vectors[0]) for vectors in found) != count:
            raise RadplError(f"{option('groups')} '{names}' does not give a group to each of the {count} samples")
        return np.concatenate([vectors[0] for vectors in found])

    def _dataset(self, samples: np.ndarray, labels: np.ndarray) -> Dataset:
        names = [f"sample {index}" for index in range(1, len(samples) + 1)]
        # CIFAR's MATLAB files are row-major, like its other versions.
        column_major = self.is_matlab and "batch_label" not in self.variables
        return matrix_dataset(
            samples, labels, names, self.options, column_major=column_major, may_be_images=self.is_matlab
        )
