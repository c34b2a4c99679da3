"""Checks of constructor arguments, with messages that name them."""

import inspect
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from radpl.errors import RadplError, unknown_name


def values_by_class(setting: str, by_label: Mapping[Any, Any], classes: Any) -> list[Any]:
    """Return each class's value, or None if it has none, from a mapping whose keys are labels or labels as text.

    As in scikit-learn, an unknown key is an error only if some class has no value.
    """
    by_text = {str(key): value for key, value in by_label.items()}
    values = [by_label.get(label, by_text.get(str(label))) for label in classes.tolist()]
    known = {*classes.tolist(), *map(str, classes)}
    if None in values and (spare := [key for key in by_label if key not in known and str(key) not in known]):
        raise RadplError(f"{setting} names the class '{spare[0]}', which has no samples")
    return values


def arguments(cls: type) -> dict[str, Any]:
    """Return the arguments of a class's constructor, with their defaults."""
    parameters = inspect.signature(cls).parameters.values()
    return {each.name: each.default for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}


def check_number(name: str, value: object, *, minimum: float = 0, integer: bool = False, strict: bool = False) -> None:
    """Refuse a setting that is not a finite number at or (if ``strict``) above ``minimum``."""
    is_number = isinstance(value, Integral if integer else Real) and not isinstance(value, bool)
    number = float(value) if is_number else np.nan  # type: ignore[arg-type]
    if not np.isfinite(number) or number < minimum or (strict and number == minimum):
        kind = "a whole number" if integer else "a number"
        raise RadplError(f"{name} must be {kind} {'above' if strict else 'of at least'} {minimum}, got {value!r}")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise RadplError(f"{name} must be true or false, got {value!r}")


def check_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise RadplError(f"n_jobs must be a whole number other than 0, got {n_jobs!r}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        raise RadplError(unknown_name(name, value, map(str, choices)))


def check_known(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    if unknown := [name for name in names if name not in known]:
        raise RadplError(unknown_name(kind, unknown[0], known))
