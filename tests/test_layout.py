"""Imports run one way."""

import ast
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
#: From the bottom up. A module may import from its own part of its package, and from the layers before its own.
LAYERS = {
    "radpl": [
        {"errors"},
        {"_utils"},
        {"images", "solvers"},
        {"storage"},
        {"datasets", "base"},
        {"features"},
        {"estimators"},
        {"baselines"},
        {"model"},
        {"answers", "evaluation", "serving", "export"},
        {"labelling", "report", "release"},
    ],
    "flows": [
        {"_utils"},
        {"config", "web"},
        {"workspace"},
        {"servers", "results"},
        {"tracking"},
        {"run"},
        {"release"},
        {"scheduled", "serving", "stages"},
        {"cli"},
        {"__main__"},
    ],
}
LEVELS = {
    package: {part: level for level, parts in enumerate(layers) for part in parts} for package, layers in LAYERS.items()
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_of(package, part):
    """Yield each file of the part, with the first two names of each module that it imports."""
    for path in [*CHECKOUT.glob(f"{package}/{part}.py"), *CHECKOUT.glob(f"{package}/{part}/**/*.py")]:
        for name in imported(path):
            yield path, *f"{name}.".split(".")[:2]


@pytest.mark.parametrize("package", LAYERS)
def test_every_part_has_its_layer(package):
    parts = {path.relative_to(CHECKOUT).with_suffix("").parts[1] for path in CHECKOUT.glob(f"{package}/**/*.py")}
    assert parts == {*LEVELS[package], "__init__"}


@pytest.mark.parametrize(
    ("package", "part"), [(package, part) for package in LEVELS for part in sorted(LEVELS[package])]
)
def test_a_part_imports_only_what_lies_below_it(package, part):
    levels = LEVELS[package]
    for path, other_package, other in imports_of(package, part):
        if other_package == package and other in levels and other != part:
            assert levels[other] < levels[part], f"{path} imports {package}.{other}"


@pytest.mark.parametrize("part", sorted(LEVELS["radpl"]))
def test_the_library_never_imports_the_pipeline(part):
    for path, package, _ in imports_of("radpl", part):
        assert package not in ("flows", "prefect", "mlflow", "dvc"), path
