"""Reading YAML files, and editing them without losing their comments.

This imports no estimator, so a command that reads only DVC's files starts in a fraction of the time.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, RoundTripRepresenter, ScalarNode, YAMLError
from ruamel.yaml.reader import ReaderError

from radpl._utils.atomic import write_bytes
from radpl.errors import RadplError

#: Blank lines and comments, then indented entries, then the next section with no gap above it.
STRANDED_ENTRIES = re.compile(rb"(?<=\n)(\n(?:#.*\n|\n)*)((?: .*\n)+)(?=\w)")


class _Representer(RoundTripRepresenter):
    def represent_none(self, data: None) -> ScalarNode:
        """Write None as `null`, where ruamel would write nothing."""
        return self.represent_scalar("tag:yaml.org,2002:null", "null")


_Representer.add_representer(type(None), _Representer.represent_none)


def read_yaml(path: Path) -> Any:
    return parse_yaml(plain_yaml(), path, path.read_bytes())


def plain_yaml() -> YAML:
    """Return a reader of YAML 1.2, as DVC uses, in which 1e-5 is a number."""
    return YAML(typ="safe", pure=True)


@contextmanager
def editing_yaml(path: Path, check: Callable[[Any], object] | None = None) -> Iterator[Any]:
    """Yield a file as a document. It is written back if the block ends well, and ``check`` accepts its content."""
    yaml = YAML()
    yaml.width, yaml.preserve_quotes = 200, True
    yaml.Representer = _Representer
    yaml.indent(mapping=2, sequence=4, offset=2)
    before = path.read_bytes()
    yield (document := parse_yaml(yaml, path, before))
    yaml.dump(document, stream := BytesIO())
    content = _with_gaps_restored(stream.getvalue(), before)
    if check:
        check(plain_yaml().load(content))
    write_bytes(path, content)


def _with_gaps_restored(edited: bytes, before: bytes) -> bytes:
    """Move new entries above the blank line that ends their section, where ruamel adds them below it."""

    def swapped(found: re.Match[bytes]) -> bytes:
        gap, entries = found.groups()
        return found[0] if found[0] in before else entries + gap

    return STRANDED_ENTRIES.sub(swapped, edited)


def parse_yaml(yaml: YAML, path: Path, content: bytes) -> Any:
    try:
        return yaml.load(content)
    except ReaderError as error:
        raise RadplError(f"{path.name}: byte {error.position} is not plain text; save the file as UTF-8") from None
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or " ".join(str(error).split())
        raise RadplError(f"{path.name}{f', line {mark.line + 1}' if mark else ''}: {cause}") from None
