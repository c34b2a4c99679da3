"""Generates docs/api.md from the docstrings."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

OPENING = (
    "`make reference` writes this page from the docstrings; edit those. Unless an entry says otherwise, `X` has one "
    "sample in each row. `AutoRADPL` and the stages that take images also accept a sequence of images, and "
    "`AnomalyDetector` takes only that."
)
PACKAGES = ("radpl", "radpl.baselines", "radpl.features", "radpl.datasets")
#: Public names that no package exports.
OTHERS = {"radpl.answers": ["answers"], "radpl.base": ["Classifier"]}
#: Methods that the package's own modules call on each other. They are no promise to users, so the page omits them.
PLUMBING = {
    "calibrate",
    "check_settings",
    "checked",
    "completed",
    "joined",
    "marked",
    "notes",
    "own_search",
    "screen",
    "was_read_from",
    "with_columns_of",
}
SECTION = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
#: Descriptions of ``X`` that the opening already gives, and that are not repeated.
USUAL_X = ("", "One sample per row. `AutoRADPL` also takes a sequence of images.")


def public_objects() -> dict[Any, str]:
    """Return each public class and function, with the first module that it can be imported from."""
    found: dict[Any, str] = {}
    for module, names in ({package: import_module(package).__all__ for package in PACKAGES} | OTHERS).items():
        for value in (getattr(import_module(module), name) for name in names):
            if callable(value):
                found.setdefault(value, module)
    return found


def own_methods(cls: type) -> dict[str, Any]:
    """Return the public methods that a class defines and documents itself."""
    methods = {name: getattr(cls, name) for name in vars(cls) if not name.startswith("_") and name not in PLUMBING}
    return {
        name: method
        for name, method in methods.items()
        if inspect.isroutine(method) and method.__module__ == cls.__module__ and method.__doc__
    }


def _our_bases(cls: type) -> list[type]:
    return [base for base in cls.__mro__[1:] if base.__module__.startswith("radpl.")]


def page() -> str:
    public = public_objects()
    classes = [value for value in public if inspect.isclass(value)]
    bases = {base: None for cls in classes for base in _our_bases(cls) if own_methods(base) and base not in public}
    groups = {f"`{module}`": [value for value in public if public[value] == module] for module in public.values()}
    groups["Base classes"] = list(bases)
    parts = ["# Python reference", OPENING]
    parts.append("\n".join(f"- {title}: {', '.join(map(_link, values))}" for title, values in groups.items()))
    for title, values in groups.items():
        parts.append(f"## {title}")
        for value in values:
            parts += _entry(value, documented={*public, *bases})
    return "\n\n".join(parts) + "\n"


def _entry(value: Any, documented: set[Any]) -> Iterator[str]:
    yield f"### {value.__name__}"
    is_class = inspect.isclass(value)
    if not (is_class and issubclass(value, BaseException)):
        yield f"`{_call(value.__name__, value)}`"
    yield _markdown(inspect.cleandoc(value.__doc__))
    if is_class:
        bases = [base for base in _our_bases(value) if base in documented]
        if nearest := [base for base in bases if not any(base in _our_bases(other) for other in bases)]:
            yield f"Inherits {', '.join(map(_link, nearest))}."
        for name, method in own_methods(value).items():
            yield f"#### `{_call(name, method)}`"
            yield _markdown(inspect.cleandoc(method.__doc__))


def _call(name: str, value: Any) -> str:
    """Return the signature without its annotations, which the docstring gives in words."""
    parameters = inspect.signature(value).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    return f"{name}{inspect.Signature(bare)}".replace("<factory>", "…")


def _link(value: Any) -> str:
    return f"[{value.__name__}](#{value.__name__.lower()})"


def _markdown(docstring: str) -> str:
    """Convert a docstring in the NumPy style to Markdown."""
    text = re.sub(r":class:`~?(?:\w+\.)*(\w+)`", lambda found: f"[{found[1]}](#{found[1].lower()})", docstring)
    text = re.sub(r"\bdocs/([\w-]+\.md)", r"[\1](\1)", text.replace("``", "`"))
    summary, *rest = SECTION.split(text)
    parts = [summary.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        parts += _section(title, body.strip())
    return "\n\n".join(filter(None, parts))


def _section(title: str, body: str) -> list[str]:
    if title == "Examples":
        return [f"```pycon\n{body}\n```"]
    listed, _, remark = body.partition("\n\n")
    items = [_Item.parse(text) for text in re.split(r"\n(?! )", listed)]
    if title == "Parameters":
        return ["\n".join(f"- {item}" for item in items if item.adds_to_the_signature), remark]
    if title == "Attributes":
        return ["Attributes:", "\n".join(f"- {item}" for item in items), remark]
    results = [f"{item}".removesuffix(".") for item in items if item.name != "self"]
    if not results:
        return [remark]
    return [f"{title} {'. Then '.join(results)}.", remark]


class _Item(NamedTuple):
    name: str
    kind: str
    description: str

    @classmethod
    def parse(cls, text: str) -> "_Item":
        """Parse one entry of a section. Its default is dropped, because the signature shows it."""
        heading, _, description = text.partition("\n")
        name, _, kind = heading.partition(" : ")
        kind = re.sub(r", (optional|default=.*)$", "", kind).replace(" of shape ", " ")
        return cls(name, kind, " ".join(description.split()))

    @property
    def adds_to_the_signature(self) -> bool:
        if self.name == "X":
            return self.description not in USUAL_X
        return bool(self.description) or self.kind not in ("int", "float", "bool")

    def __str__(self) -> str:
        text = f"`{self.name}`"
        if self.kind:
            text += f" ({self.kind})"
        if self.description:
            text += f": {self.description}"
        return text
