"""The error and the warnings that users can act on."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class RadplError(ValueError):
    """Bad input or settings. The message names the cause, and commands print it without a traceback."""


class RadplWarning(UserWarning):
    """The training samples ran into a limit of the method. The commands print this as one line."""


class ImbalanceWarning(RadplWarning):
    """Some classes have so many more samples than others that the small ones will often be missed."""


class CalibrationWarning(RadplWarning):
    """A model was asked for scores or sets of labels, but had too few samples to calibrate them on."""


class SignWarning(RadplWarning):
    """A method that cannot tell y from −y was fitted on classes that differ by their sign."""


class NetworkWarning(RadplWarning):
    """The default network cannot be downloaded, or a network cannot run as well as it should."""


class NormalisationWarning(NetworkWarning):
    """Nothing says which mean and scale a user's own network was trained with."""


@contextmanager
def at(*keys: object) -> Iterator[None]:
    """Put the keys, which say where an error arose, before the message of our errors and of pydantic's."""
    from pydantic import ValidationError

    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(str(key) for key in (*keys, *first["loc"]) if "[" not in str(key))
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] not in ("missing", "value_error"):
            cause += f", got {first['input']!r}"
        raise RadplError(f"{where}: {cause}" if where else cause) from None
    except RadplError as error:
        raise RadplError(f"{'.'.join(map(str, keys))}: {error}" if keys else str(error)) from None


@contextmanager
def damage_named(what: str) -> Iterator[None]:
    """Turn any error of a library's reader into one that says that the file is damaged, or is not ``what``."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except RadplError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise RadplError(f"it is not {what}, or it is truncated or damaged ({cause})") from error


def refuse_stand_in(head: bytes, so: str) -> None:
    """Refuse what a failed download or checkout leaves in a file's place: nothing, a pointer, or a web page."""
    if not head:
        raise RadplError(f"the file is empty, so it {so}")
    if head.startswith(b"version https://git-lfs"):
        raise RadplError("it is a Git LFS pointer, not the file itself; run `git lfs pull`")
    if re.match(rb"(?i)\s*<(!doctype html|html)", head[:512]):
        raise RadplError(f"it is a web page, so it {so}; download it again")


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that ``name`` is no known ``kind``, with the closest name or else all of them."""
    choices = sorted(known)
    close = get_close_matches(str(name).lower(), choices, n=1)
    hint = f"did you mean '{close[0]}'?" if close else f"choose from: {', '.join(choices) or '(none)'}"
    return f"unknown {kind} '{name}'; {hint}"


def check_version(found: int, newest: int) -> None:
    """Refuse a stored format from a later release."""
    if found > newest:
        raise RadplError(
            f"it has format version {found}, from a newer radpl; this one reads up to {newest}, so upgrade"
        )
