"""A model's record of its training set, and the matching of a new table's columns to it."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from radpl._utils.masked_paths import masked
from radpl._utils.values import Value
from radpl.errors import RadplError
from radpl.storage.record import Holdout, Record


@dataclass(frozen=True)
class TrainingSet(Value):
    #: The file, row or line of each sample, and a digest of its content. Both are empty if they are not known.
    names: list[str] = field(default_factory=list)
    digests: list[str] = field(default_factory=list)
    #: The headings and the type of the rows that ``load_dataset`` gives, and the image shape if the rows are pixels.
    columns: list[str] | None = None
    dtype: str | None = None
    image_shape: tuple[int, ...] | None = None
    #: The folders or files that the samples were read from, where a report looks for their images.
    #: They are masked when they are stored.
    sources: list[str] = field(default_factory=list)
    #: The label of each sample, as text.
    labels: list[str] = field(default_factory=list)
    record: Record | None = None
    #: For each sample, whether its label is a model's guess that nobody has corrected. It is empty if none is.
    is_guess: list[bool] = field(default_factory=list)

    def stored(self) -> dict[str, Any]:
        # An earlier release kept absolute names for the samples of several paths.
        names = [PurePath(name).name if name.startswith("/") else name for name in self.names]
        return super().stored() | {"names": names, "sources": list(map(masked, self.sources))}

    @property
    def source_names(self) -> list[str]:
        """The last component of each source's path. The folders above it are private."""
        return [PurePath(source).name for source in self.sources]

    @property
    def holdout(self) -> Holdout | None:
        return self.record.holdout if self.record else None


def headings_of(X: Any) -> list[str] | None:
    """Return a DataFrame's headings. Return None if its columns are only numbered, or if it is no DataFrame."""
    headings = list(X.columns) if hasattr(X, "iloc") and X.ndim == 2 else []
    if any(isinstance(heading, str) for heading in headings):
        return list(map(str, headings))
    return None


def by_heading(X: Any, columns: list[str] | None) -> Any:
    """Return a table with headings as an array whose columns follow ``columns``. Return anything else unchanged."""
    if columns and (headings := headings_of(X)):
        return X.iloc[:, column_order(headings, columns)].to_numpy()
    return X


def column_order(headings: list[str], wanted: list[str]) -> list[int]:
    """Return the position in ``headings`` of each column that the model was trained on.

    Case is ignored, except between headings that differ in nothing else.
    """
    counts = [Counter(map(str.casefold, set(names))) for names in (headings, wanted)]

    def key(name: str) -> str:
        return name if any(count[name.casefold()] > 1 for count in counts) else name.casefold()

    found, expected = list(map(key, headings)), list(map(key, wanted))
    if found == expected:
        return list(range(len(found)))
    n_found, n_expected = Counter(found), Counter(expected)
    for name in wanted:
        if n_found[key(name)] != 1:
            raise RadplError(f"the model was trained on a column '{name}', which this table does not have exactly once")
        if n_expected[key(name)] > 1:
            raise RadplError(
                f"the model was trained on several columns '{name}', so it needs the same headings in order"
            )
    positions = {name: position for position, name in enumerate(found)}
    return [positions[name] for name in expected]
