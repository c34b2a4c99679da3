"""Finding the labels in cells of text, where `oak elm` may be two labels and `golden eagle` is one.

A cell does not show by itself which it is, so all the cells of a file are judged together.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from math import factorial, prod

from radpl._utils.csv_text import joined_labels
from radpl.datasets.class_names import plain_spelling
from radpl.datasets.labels.exports import chosen_classes
from radpl.datasets.options import ReadOptions
from radpl.datasets.tables.cells import Row

LIST = re.compile(r"\[.*\]|\{.*\}|\(['\"].*\)", re.DOTALL)
LIST_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^,\s][^,]*)""")
#: These join labels, except in the paths of a taxonomy. A comma in a name has a space after it or is in a number.
BAR = re.compile(r"\s*(?:[|｜;；、，]|(?<!\d),(?![\s_])|,(?![\s_\d]))\s*")
COMMA = re.compile(r"\s*,\s*")
SPACE = re.compile(r"\s+")
NUMBERS = re.compile(r"-?\d[\d.]*(,? +-?\d[\d.]*)+")
#: These join labels if what is on both sides also occurs alone.
ANY_JOINT = re.compile(r"\s+(?:and|or)\s+|\s*[,/+&]\s*|\s+")
#: Names are not all in alphabetical order by chance if their words have this many possible orders.
MANY_ORDERS = 100
#: Among this many names of several words, one may consist of other names by chance, as `ski mask` does in ImageNet.
MANY_NAMES = 50


def labels_in(cells: Iterable[str], options: ReadOptions, classes: Iterable[str] = ()) -> dict[str, list[str]]:
    """Return the labels that each distinct cell holds. ``classes`` are known to be one label each."""
    found = _split_cells(set(cells) - {""})
    whole = [cell for cell, labels in found.items() if len(labels) > 1] if options.exact_labels else classes
    return found | {name: [name] for name in whole} | {"": []}


def label_cells(headings: list[str], rows: list[Row], column: int) -> list[str]:
    """Return a table's cells of labels, each joined with any other class that follows it under no heading.

    That is where a second label lands if it is typed after the delimiter. Other text there is a remark.
    """
    cells = ["".join(row.cells[column : column + 1]) for row in rows]
    if any(headings[column + 1 : column + 2]):
        return cells
    classes = set(cells) - {""}
    following = ["".join(row.cells[column + 1 : column + 2]) for row in rows]
    return [
        joined_labels([cell, other]) if other in classes and cell not in ("", other) else cell
        for cell, other in zip(cells, following, strict=True)
    ]


def _split_cells(filled: set[str]) -> dict[str, list[str]]:
    lists = _lists(filled)
    texts = filled - lists.keys()
    joined = _joined_known(texts) | _joined_by_spaces(texts) | _joined_by_commas(texts) | _joined_by_bars(texts)
    return {cell: [cell] for cell in texts} | joined | lists


def _lists(cells: set[str]) -> dict[str, list[str]]:
    """Read the cells that are lists. Among cells that are not, a word in brackets is a name."""
    lists = {cell: _items(cell) for cell in cells if LIST.fullmatch(cell)}
    if len(lists) == len(cells):
        return lists
    return {cell: items for cell, items in lists.items() if items != [cell[1:-1]] or items[0].isdecimal()}


def _items(cell: str) -> list[str]:
    try:
        return chosen_classes(json.loads(cell))
    except json.JSONDecodeError:  # a list as Python or NumPy prints it
        inner = cell[1:-1].strip()
        if NUMBERS.fullmatch(inner):
            return inner.replace(",", " ").split()
        return chosen_classes(["".join(item) for item in LIST_ITEM.findall(inner)])


def _split(cells: set[str], joint: re.Pattern[str]) -> dict[str, list[str]]:
    """Return the pieces of each cell that has several."""
    pieces = {cell: list(filter(None, joint.split(cell))) for cell in cells}
    return {cell: own for cell, own in pieces.items() if len(own) > 1}


def _joined_by_bars(cells: set[str]) -> dict[str, list[str]]:
    joined = _split(cells, BAR)
    return {} if len(joined) == len(cells) and _is_taxonomy(list(joined.values())) else joined


def _is_taxonomy(paths: list[list[str]]) -> bool:
    """Return whether the paths branch from shared roots, and each name has one place in that tree."""
    places = {tuple(path[:end]) for path in paths for end in range(1, len(path) + 1)}
    is_tree = len({place[-1] for place in places}) == len(places)
    return is_tree and len(paths) > max(2, len({path[0] for path in paths}))


def _joined_by_commas(cells: set[str]) -> dict[str, list[str]]:
    """Split at commas, unless they stand between the synonyms or the parts of a name, as in `tench, Tinca tinca`."""
    joined = _split({cell for cell in cells if ", " in cell}, COMMA)
    n_with_a_class = sum(not cells.isdisjoint(pieces) for pieces in joined.values())
    return joined if 2 * n_with_a_class > len(joined) or _combine_freely(list(joined.values())) else {}


def _joined_by_spaces(cells: set[str]) -> dict[str, list[str]]:
    joined = _split(cells, SPACE)
    if _combine_freely(list(joined.values())):
        return joined
    return {cell: cell.replace(",", " ").split() for cell in joined if NUMBERS.fullmatch(cell)}


def _combine_freely(cells: list[list[str]]) -> bool:
    """Return whether the words of these cells combine as tags do.

    In names, a word keeps its place from the start or from the end, as `golden` and `eagle` do. Tags move about. They
    also recur in many combinations, or are listed in alphabetical order.
    """
    places = defaultdict(list)
    for words in cells:
        for word in set(words):
            position = words.index(word)
            places[word].append((position, len(words) - position))
    n_moving = sum(all(len(set(side)) > 1 for side in zip(*own, strict=True)) for own in places.values())
    if not n_moving:
        return False
    if all(words == sorted(words) for words in cells) and prod(factorial(len(words)) for words in cells) >= MANY_ORDERS:
        return True
    return 4 * n_moving >= len(places) and sum(map(len, cells)) >= 2 * len(places)


def _joined_known(cells: set[str]) -> dict[str, list[str]]:
    """Split the cells that consist of other cells."""
    known = set(map(plain_spelling, cells))

    @cache
    def pieces(text: str) -> list[str]:
        for joint in ANY_JOINT.finditer(text):
            first, rest = text[: joint.start()], text[joint.end() :]
            if plain_spelling(first) in known:
                others = [rest] if plain_spelling(rest) in known else pieces(rest)
                if others:
                    return [first, *others]
        return []

    joined = {cell: pieces(cell) for cell in cells if len(set(map(plain_spelling, pieces(cell)))) > 1}
    return joined if MANY_NAMES * len(joined) > len(_split(cells, ANY_JOINT)) else {}
