"""The files outside this package that a result depends on: a plug-in's code, and a user's own network."""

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
from typing import Any

from radpl._utils.digest import code_digest, digest, files_digest
from radpl.features import Candidates, Embedding
from radpl.features.chains import Step, make_stage
from radpl.features.imported import Imported
from radpl.features.networks.catalog import NetworkSetting, find_network
from radpl.features.networks.checkpoint import file_sha256
from radpl.features.networks.files import network_files
from radpl.features.networks.normalisation import preprocessor_file
from radpl.model.methods import find_method

OUR_FLOWS = Path(__file__).parents[1]
INSTALLED = {"site-packages", "dist-packages"}
_distributions = cache(metadata.packages_distributions)


@cache
def method_digest(method: str) -> str:
    """Hash all the code behind a method."""
    return digest(code_digest(), _modules_digest(_method_modules(method)))


def method_files(method: str, settings: dict[str, Any]) -> list[Path]:
    """Return the user's own source files behind a method, and the files of a network that it names."""
    networks = _folder_files(settings.get("network")) if find_method(method).starts_from_images else []
    return _own(_method_modules(method)) + networks


def steps_digest(steps: list[Step]) -> str:
    """Hash the code and the networks, outside this package, behind feature stages."""
    return digest(_modules_digest(_step_modules(steps)), [file_sha256(path) for path in _step_networks(steps)])


def step_files(steps: list[Step]) -> list[Path]:
    """Return the user's own source files and networks behind feature stages."""
    return _own(_step_modules(steps)) + _step_networks(steps)


def _method_modules(method: str) -> dict[str, Path]:
    return _modules([find_method(method).estimator] if "." in method else [])


def _step_modules(steps: list[Step]) -> dict[str, Path]:
    return _modules([type(stage.transformer) for stage in map(make_stage, steps) if isinstance(stage, Imported)])


def _step_networks(steps: list[Step]) -> list[Path]:
    files: list[Path] = []
    for stage in map(make_stage, steps):
        if isinstance(stage, Candidates):
            files += _folder_files(stage.network)
        elif isinstance(stage, Embedding) and stage.onnx_file:
            files += network_files(stage.onnx_file).values()
            files += filter(None, [preprocessor_file(stage.onnx_file)])
        elif isinstance(stage, Embedding):
            files += _folder_files(stage.model)
    return files


def _folder_files(network: NetworkSetting) -> list[Path]:
    return [path for member in find_network(network).members for path in member.own_files([]).values()]


def _modules_digest(modules: dict[str, Path]) -> str:
    """Hash the modules' files, and the versions of the installed libraries among them."""
    libraries = sorted({name.partition(".")[0] for name, path in modules.items() if _is_installed(path)})
    versions = [metadata.version(each) for name in libraries for each in _distributions().get(name, ())]
    return digest({name: files_digest(path) for name, path in modules.items()}, versions)


def _own(modules: dict[str, Path]) -> list[Path]:
    return [path for path in modules.values() if not _is_installed(path)]


def _modules(classes: list[type]) -> dict[str, Path]:
    """Return the modules that define the classes, and everything that the user's own modules import."""
    found: dict[str, Path] = {}
    waiting = [base.__module__ for cls in classes for base in inspect.getmro(cls)]
    while waiting:
        name = waiting.pop()
        if name in found or name.partition(".")[0] in {"", "radpl", *sys.stdlib_module_names}:
            continue
        if (spec := _spec(name)) and spec.has_location and spec.origin:
            path = Path(spec.origin)
            if path.is_relative_to(OUR_FLOWS):  # a user's own folder of that name counts
                continue
            found[name] = path
            if path.suffix == ".py" and not _is_installed(path):
                parent = name.rpartition(".")[0]
                waiting += [parent, *_imports(path, name if path.stem == "__init__" else parent)]
    return found


def _is_installed(path: Path) -> bool:
    return not INSTALLED.isdisjoint(path.parts)


def _spec(name: str) -> ModuleSpec | None:
    """Find a module without running it or its packages."""
    package, _, _ = name.rpartition(".")
    if not package:
        return find_spec(name) if name != "__main__" else None
    parent = _spec(package)
    folders = list(parent.submodule_search_locations or ()) if parent else []
    return PathFinder.find_spec(name.rpartition(".")[2], folders)


def _imports(path: Path, package: str) -> Iterator[str]:
    """Yield every imported name in the file that may be a module, including imports inside functions."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
