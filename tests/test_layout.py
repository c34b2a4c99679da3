"""Imports run one way."""

import ast
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
#: From the bottom up. A module may import from its own part of the library, and from the layers before its own.
LAYERS = [
    {"errors"},
    {"_utils"},
    {"record"},
    {"images", "solvers", "training_set"},
    {"storage", "datasets"},
    {"features", "base"},
    {"model", "tuning", "piles", "near_copies"},
    {"estimators", "answers"},
    {"baselines", "training", "suggestions"},
    {"methods"},
    {"model_file"},
    {"evaluation", "serving", "export"},
    {"report", "release"},
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_part_of_the_library_has_its_layer():
    parts = {path.relative_to(CHECKOUT).with_suffix("").parts[1] for path in CHECKOUT.glob("radpl/**/*.py")}
    assert parts == {*LEVELS, "__init__"}


@pytest.mark.parametrize("part", sorted(LEVELS))
def test_a_part_imports_only_what_lies_below_it(part):
    for path in [*CHECKOUT.glob(f"radpl/{part}.py"), *CHECKOUT.glob(f"radpl/{part}/**/*.py")]:
        for package, other, *_ in (f"{name}.".split(".") for name in imported(path)):
            assert package not in ("flows", "prefect", "mlflow", "dvc"), path
            if package == "radpl" and other != part:
                assert LEVELS[other] < LEVELS[part], f"{path} imports radpl.{other}"
