"""Files that are numbered pieces of one set: train-00001-of-00004.parquet, data_batch_2.mat, shard-003.tar."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

from radpl.datasets.files.members import Member
from radpl.datasets.files.parts import part_of_file

#: The number of a shard. A plain number is not enough, as faces_32.mat and faces_64.mat are two sets. The Hugging Face
#: hub adds a hash after the count.
NUMBERING = re.compile(
    r"(\d+)-of-(\d+)(-[0-9a-f]{16})?|(shard|batch|part|chunk|train)[-_. ]?\d+(?!\d|-of-)(-[-0-9a-f]{36})?"
    r"|(?<![^-_./])0\d{2,}(?=\.)",
    re.IGNORECASE,
)


def are_shards(paths: list[PurePosixPath]) -> bool:
    """Return whether the paths differ only in the number of a shard."""
    families = {NUMBERING.sub("#", str(path)) for path in paths}
    return len(families) == 1 and "#" in families.pop()


def missing_shards(paths: list[PurePosixPath]) -> list[str]:
    """Return a note for each series of shards whose names, such as 00001-of-00004, show that some are missing."""
    families = defaultdict(list)
    for path in paths:
        if (found := NUMBERING.search(path.name)) and found[2]:
            families[NUMBERING.sub("#", str(path)), int(found[2])].append(path)
    return [
        f"only {len(own)} of the {count} shards like '{own[0]}' are there"
        for (_, count), own in families.items()
        if len(own) < count
    ]


def are_archives_of_one_set(paths: list[PurePosixPath]) -> bool:
    """Return whether the archives of each part are a series of shards."""
    by_part = defaultdict(list)
    for path in paths:
        by_part[part_of_file(path)].append(path)
    return bool(paths) and all(map(are_shards, by_part.values()))


def as_one_tree(archives: dict[PurePosixPath, list[Member]]) -> Iterator[Member]:
    """Yield the files of several archives as one folder tree, with a top folder for each named part.

    If an archive repeats a path of an earlier one, its own name is put before the names of all its files.
    """
    taken: set[PurePosixPath] = set()
    for archive, members in archives.items():
        folder = PurePosixPath(part_of_file(archive) or "")
        prefix = f"{archive.name.partition('.')[0]}_" if any(folder / each.path in taken for each in members) else ""
        renamed = [replace(each, path=folder / each.path.with_name(prefix + each.path.name)) for each in members]
        taken.update(each.path for each in renamed)
        yield from renamed
