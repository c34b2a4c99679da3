"""Reading params.yaml, and editing it without losing its comments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, RoundTripRepresenter, ScalarNode, YAMLError
from ruamel.yaml.reader import ReaderError

from flows.config.models import check_models
from flows.config.plan import Plan, make_plans
from flows.config.schema import Params
from radpl._utils.atomic import write_bytes
from radpl.errors import RadplError, at

#: Blank lines and comments, then indented entries, then the next section with no gap above it.
STRANDED_ENTRIES = re.compile(rb"(?<=\n)(\n(?:#.*\n|\n)*)((?: .*\n)+)(?=\w)")


class _Representer(RoundTripRepresenter):
    def represent_none(self, data: None) -> ScalarNode:
        """Write None as `null`, where ruamel would write nothing."""
        return self.represent_scalar("tag:yaml.org,2002:null", "null")


_Representer.add_representer(type(None), _Representer.represent_none)


def load_params(path: Path) -> tuple[Params, list[Plan]]:
    """Return the checked settings of params.yaml, and the work that they ask for."""
    return _load_once(path, path.read_bytes())


@lru_cache(maxsize=1)
def _load_once(path: Path, content: bytes) -> tuple[Params, list[Plan]]:
    """Check the file once for each content, since every flow of a run reads it and checking is slow."""
    return _checked(_parse(plain_yaml(), path, content), path)


def read_yaml(path: Path) -> Any:
    return _parse(plain_yaml(), path, path.read_bytes())


def plain_yaml() -> YAML:
    """Return a reader of YAML 1.2, as DVC uses, in which 1e-5 is a number."""
    return YAML(typ="safe", pure=True)


@contextmanager
def editing(path: Path) -> Iterator[Any]:
    """Yield params.yaml or dvc.yaml as a document; it is written back if the block ends well and it is valid."""
    yaml = YAML()
    yaml.width, yaml.preserve_quotes = 200, True
    yaml.Representer = _Representer
    yaml.indent(mapping=2, sequence=4, offset=2)
    before = path.read_bytes()
    yield (document := _parse(yaml, path, before))
    yaml.dump(document, stream := BytesIO())
    content = _with_gaps_restored(stream.getvalue(), before)
    if path.name != "dvc.yaml":
        _checked(plain_yaml().load(content), path)
    write_bytes(path, content)


def _with_gaps_restored(edited: bytes, before: bytes) -> bytes:
    """Move new entries above the blank line that ends their section, where ruamel adds them below it."""

    def swapped(found: re.Match[bytes]) -> bytes:
        gap, entries = found.groups()
        return found[0] if found[0] in before else entries + gap

    return STRANDED_ENTRIES.sub(swapped, edited)


def _parse(yaml: YAML, path: Path, content: bytes) -> Any:
    try:
        return yaml.load(content)
    except ReaderError as error:
        raise RadplError(f"{path.name}: byte {error.position} is not plain text; save the file as UTF-8") from None
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or " ".join(str(error).split())
        raise RadplError(f"{path.name}{f', line {mark.line + 1}' if mark else ''}: {cause}") from None


def _checked(content: Any, path: Path) -> tuple[Params, list[Plan]]:
    with at(path.name), at():
        params = Params.model_validate(content)
        check_models(params)
        return params, make_plans(params)
