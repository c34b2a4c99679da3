"""Reading one or several files of arrays or tables as a data set, such as X.npy with y.npy, or shards."""

from typing import Any

import numpy as np

from radpl._utils.limits import check_array
from radpl.datasets.arrays.layouts import ArrayFile
from radpl.datasets.arrays.variables import ONLY, Variables
from radpl.datasets.dataset import Dataset
from radpl.datasets.files import formats
from radpl.datasets.files.members import Member
from radpl.datasets.files.parts import TEST, TRAIN, part_of_file
from radpl.datasets.files.shards import are_shards, missing_shards
from radpl.datasets.labels.single import with_single_labels
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables.cells import Sheet
from radpl.datasets.tables.samples import Table, table_dataset
from radpl.datasets.tables.text import TextTable
from radpl.errors import RadplError, at, damage_named


def read_data_files(members: list[Member], options: ReadOptions, *, labelled: bool, n_features: int | None) -> Dataset:
    return with_single_labels(_read(members, options, labelled=labelled, n_features=n_features), options)


def _read(members: list[Member], options: ReadOptions, *, labelled: bool, n_features: int | None) -> Dataset:
    if len(members) == 1:
        return _dataset(*_parse(members[0], options), options, labelled=labelled, n_features=n_features)
    if all(formats.ONE_ARRAY.search(member.path.name) for member in members):
        file = ArrayFile(_one_array_each(members), options, is_matlab=False)
        return file.labelled() if labelled else file.unlabelled(n_features)
    parts = [part_of_file(member.path) for member in members]
    if are_shards([member.path for member, part in zip(members, parts, strict=True) if part is None]):
        parts = [part or TRAIN for part in parts]
    is_split = labelled and all(parts) and TRAIN in parts and len(set(parts)) > 1
    if not (is_split or are_shards([member.path for member in members])):
        raise RadplError(
            f"it holds several data files, such as '{members[0].path}' and '{members[1].path}'; give the path of one"
        )
    order = sorted(zip(map(str, parts), members, strict=True), key=lambda each: (each[0] != TRAIN, each[0] == TEST))
    whole = _joined(order, options, labelled=labelled, n_features=n_features)
    whole.notes += missing_shards([member.path for member in members])
    return whole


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
    """Return the file's format, and its table or its variables."""
    check_array("the file", (member.size,), np.uint8)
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


def _joined(
    files: list[tuple[str, Member]], options: ReadOptions, *, labelled: bool, n_features: int | None
) -> Dataset:
    """Concatenate shards, or the parts of a split, given with the training part first.

    A test or validation table without labels is left out.
    """
    datasets: list[Dataset] = []
    notes = []
    for part, member in files:
        with at(member.path):
            format, found = _parse(member, options)
            is_other_part = labelled and bool(datasets) and part != TRAIN
            if is_other_part and format.kind == "table" and _has_features_alone(found, datasets[0]):
                notes.append(f"left out '{member.path}', which has no labels")
                continue
            dataset = _dataset(format, found, options, labelled=labelled, n_features=n_features)
        notes += [f"in {member.path}: {note}" for note in dataset.notes if datasets and note not in datasets[0].notes]
        dataset.parts = np.full(len(dataset), part)
        dataset.names = [f"{member.path}, {name}" for name in dataset.names]
        with at(member.path):
            datasets.append(dataset.with_columns_of(datasets[0]) if datasets else dataset)
    whole = Dataset.joined(datasets)
    whole.notes += notes
    return whole


def _has_features_alone(table: Table, training: Dataset) -> bool:
    if training.label_heading:
        heading, headings = training.label_heading.lower(), [each.lower() for each in table.headings]
        return heading not in headings or not any(table.cells(headings.index(heading)))
    return training.matrix is not None and bool(table.width == training.data.shape[1])
