"""One or several files of arrays or tables as a data set: X.npy with y.npy, or train.csv with test.csv."""

from typing import Any

import numpy as np

from radpl.datasets import formats
from radpl.datasets.arrays.layouts import ArrayFile
from radpl.datasets.arrays.variables import ONLY, Variables
from radpl.datasets.dataset import Dataset
from radpl.datasets.members import Member
from radpl.datasets.options import ReadOptions
from radpl.datasets.parts import TEST, TRAIN, part_named
from radpl.datasets.tables.cells import Sheet
from radpl.datasets.tables.samples import Table, table_dataset
from radpl.datasets.tables.text import TextTable
from radpl.errors import RadplError, at, damage_named
from radpl.training_set import column_order


def read_data_files(members: list[Member], options: ReadOptions, *, labelled: bool, n_features: int | None) -> Dataset:
    if len(members) == 1:
        return _dataset(*_parse(members[0], options), options, labelled=labelled, n_features=n_features)
    if all(formats.ONE_ARRAY.search(member.path.name) for member in members):
        file = ArrayFile(_one_array_each(members), options, is_matlab=False)
        return file.labelled() if labelled else file.unlabelled(n_features)
    parts = [
        part_named(member.path.name.partition(".")[0])[0] or part_named(member.path.parent.name)[0]
        for member in members
    ]
    if not labelled or not all(parts) or TRAIN not in parts or len(set(parts)) < 2:
        raise RadplError(f"it holds several data files, such as '{members[0].path}' and '{members[1].path}'; name one")
    order = sorted(zip(map(str, parts), members, strict=True), key=lambda each: (each[0] != TRAIN, each[0] == TEST))
    return _joined(order, options)


def _dataset(
    format: formats.Format, found: Any, options: ReadOptions, *, labelled: bool, n_features: int | None
) -> Dataset:
    if format.kind == "table":
        return table_dataset(found, options, labelled=labelled, n_features=n_features)
    if format is formats.LIBSVM and n_features and found["X"].shape[1] < n_features:
        found["X"].resize(found["X"].shape[0], n_features)  # the format leaves out columns of zeros at the end
    if format is formats.LIBSVM and not labelled:
        found, options = {"X": found["X"]}, options.model_copy(update={"samples_in": "rows"})
    file = ArrayFile(found, options, is_matlab=format is formats.MATLAB)
    return file.labelled() if labelled else file.unlabelled(n_features)


def _parse(member: Member, options: ReadOptions) -> tuple[formats.Format, Any]:
    """The file's format, and its table or its variables."""
    with damage_named("a compressed file"):
        format, content = formats.identify(member.path.name, member.read())
    with damage_named(f"a file of the format {format.name}"):
        found = format.read(content, options) if format.kind == "table" else format.read(content)
    return format, TextTable.of(found, options.header) if isinstance(found, Sheet) else found


def _one_array_each(members: list[Member]) -> Variables:
    variables = {}
    for member in members:
        with at(member.path):
            name = formats.ONE_ARRAY.sub("", str(member.path)).replace("/", ".")
            found = _parse(member, ReadOptions())[1]
            if not isinstance(found, dict) or ONLY not in found:
                raise RadplError("it is not a single array")
            variables[name] = found[ONLY]
    return variables


def _joined(files: list[tuple[str, Member]], options: ReadOptions) -> Dataset:
    """The parts of a split, the training one first. A part that has the features alone has no labels."""
    datasets: list[Dataset] = []
    notes = []
    for part, member in files:
        with at(member.path):
            format, found = _parse(member, options)
            if datasets and part != TRAIN and format.kind == "table" and _has_features_alone(found, datasets[0]):
                notes.append(f"left out '{member.path}', which has no labels")
                continue
            dataset = _dataset(format, found, options, labelled=True, n_features=None)
        dataset.parts = np.full(len(dataset), part)
        dataset.names = [f"{member.path}, {name}" for name in dataset.names]
        if datasets and datasets[0].columns and dataset.columns and dataset.images is None:
            with at(member.path):
                dataset.matrix = dataset.data[:, column_order(dataset.columns, datasets[0].columns)]
        datasets.append(dataset)
    whole = Dataset.joined(datasets)
    whole.notes += notes
    return whole


def _has_features_alone(table: Table, training: Dataset) -> bool:
    if training.matrix is None:
        return False
    if training.label_heading:
        heading, headings = training.label_heading.lower(), [each.lower() for each in table.headings]
        return heading not in headings or not any(table.cells(headings.index(heading)))
    return bool(table.width == training.data.shape[1])
