"""Reading params.yaml, and editing it, with a check of its settings each time."""

from contextlib import AbstractContextManager
from functools import lru_cache
from pathlib import Path
from typing import Any

from flows.config.models import check_models
from flows.config.plan import Plan, make_plans
from flows.config.schema import Params
from flows.config.yaml_files import editing_yaml, parse_yaml, plain_yaml
from radpl.errors import at


def load_params(path: Path) -> tuple[Params, list[Plan]]:
    """Return the checked settings of params.yaml, and the work that they ask for."""
    return _load_once(path, path.read_bytes())


@lru_cache(maxsize=1)
def _load_once(path: Path, content: bytes) -> tuple[Params, list[Plan]]:
    """Check the file once for each content, since every flow of a run reads it and checking is slow."""
    return _checked(parse_yaml(plain_yaml(), path, content), path)


def editing(path: Path) -> AbstractContextManager[Any]:
    """Give params.yaml as a document, which is written back if the block ends well and its settings are valid."""
    return editing_yaml(path, lambda content: _checked(content, path))


def _checked(content: Any, path: Path) -> tuple[Params, list[Plan]]:
    with at(path.name), at():
        params = Params.model_validate(content)
        check_models(params)
        return params, make_plans(params)
