"""The files outside this package that a result depends on: a plug-in method's code, and a user's own network."""

import ast
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path

from radpl._utils.digest import code_digest, digest, files_digest
from radpl.features import Embedding
from radpl.features.chains import Step, make_stage
from radpl.methods import find_method

INSTALLED = {"site-packages", "dist-packages"}
_distributions = cache(metadata.packages_distributions)


@cache
def method_digest(method: str) -> str:
    """Of all the code behind a method. An installed library counts by the imported file and by its version."""
    sources = method_sources(method)
    libraries = sorted({name.partition(".")[0] for name, path in sources.items() if is_installed(path)})
    versions = [metadata.version(each) for name in libraries for each in _distributions().get(name, ())]
    return digest(code_digest(), {name: files_digest(path) for name, path in sources.items()}, versions)


def method_sources(method: str) -> dict[str, Path]:
    """For a method named by import path: the modules that define it, and all that the user's own among them import."""
    found: dict[str, Path] = {}
    waiting = [cls.__module__ for cls in inspect.getmro(find_method(method).estimator)] if "." in method else []
    while waiting:
        name = waiting.pop()
        if name in found or name.partition(".")[0] in {"", "radpl", "flows", *sys.stdlib_module_names}:
            continue
        if (spec := _spec(name)) and spec.has_location and spec.origin:
            found[name] = path = Path(spec.origin)
            if path.suffix == ".py" and not is_installed(path):
                parent = name.rpartition(".")[0]
                waiting += [parent, *_imports(path, name if path.stem == "__init__" else parent)]
    return found


def is_installed(path: Path) -> bool:
    return not INSTALLED.isdisjoint(path.parts)


def networks(steps: list[Step]) -> list[Path]:
    stages = map(make_stage, steps)
    return [Path(stage.model).expanduser() for stage in stages if isinstance(stage, Embedding) and stage.model]


def _spec(name: str) -> ModuleSpec | None:
    """Finds a module without running it or its packages."""
    package, _, _ = name.rpartition(".")
    if not package:
        return find_spec(name) if name != "__main__" else None
    parent = _spec(package)
    folders = list(parent.submodule_search_locations or ()) if parent else []
    return PathFinder.find_spec(name.rpartition(".")[2], folders)


def _imports(path: Path, package: str) -> Iterator[str]:
    """Every name in the file that may be a module, including those that a function imports when it runs."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
