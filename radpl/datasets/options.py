"""The options that say how to read a file that is ambiguous."""

import codecs
import os
import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PositiveInt, ValidationError, field_validator

from radpl._utils.checks import check_known
from radpl.errors import RadplError


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    values = [value] if isinstance(value, os.PathLike) else value
    if isinstance(values, list | tuple):
        return [os.fspath(each) if isinstance(each, os.PathLike) else each for each in values]
    return value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class ReadOptions(BaseModel):
    """Options for reading a data set.

    They are the keyword arguments of ``load_dataset``, the keys of a set in params.yaml, and flags of the commands.
    docs/data.md says what each does.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    # Images
    label_pattern: str | None = None
    label_level: int | None = None
    exclude: Names = ()
    colour: bool = False
    label_table: Names = ()
    skip_bad: bool = False
    keep_conflicts: bool = False
    # Any set
    groups: str | None = None
    exact_labels: bool = False
    # Arrays
    data_key: Names = ()
    label_key: Names = ()
    samples_in: Literal["rows", "columns"] | None = None
    image_shape: tuple[PositiveInt, ...] | Literal["none"] | None = None
    # Tables
    label_column: str | int | None = None
    header: bool | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None

    @field_validator("label_pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from error
        return pattern

    @field_validator("label_level")
    @classmethod
    def _not_zero(cls, level: int | None) -> int | None:
        if level == 0:
            raise ValueError("give 1 for the top folders, or -1 for the innermost folders")
        return level

    @field_validator("image_shape", mode="before")
    @classmethod
    def _shape(cls, shape: Any) -> Any:
        if shape in (None, "none"):
            return shape
        sides = shape.lower().split("x") if isinstance(shape, str) else shape
        if (
            not isinstance(sides, list | tuple)
            or len(sides) < 2
            or [str(side) for side in sides[2:]] not in ([], ["3"])
        ):
            raise ValueError("give height x width, such as 28x23, or 32x32x3 for colour")
        return sides

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            codecs.lookup(name or "utf-8")
        except LookupError as error:
            raise ValueError(str(error)) from error
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        if delimiter in ("tab", "\\t"):
            return "\t"
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise ValueError("give one character, or 'tab'")
        return delimiter

    @classmethod
    def checked(cls, options: dict[str, Any]) -> "ReadOptions":
        """Build the options from a dictionary, or raise a ``RadplError`` that names the invalid one.

        Parameters
        ----------
        options : dict

        Returns
        -------
        options : ReadOptions
        """
        check_known("option", options, cls.model_fields)
        try:
            return cls(**options)
        except ValidationError as error:
            first = error.errors()[0]
            raise RadplError(f"option {first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}") from None


def option(name: str) -> str:
    """Spell an option for a message, both as a keyword argument and as a flag."""
    return f"{name} (--{name.replace('_', '-')})"
