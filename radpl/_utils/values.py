"""The base of what a fit returns and an estimator holds."""

from dataclasses import fields
from typing import Any

#: By the name that model files know them by. A file can ask for no other class.
VALUES: dict[str, type["Value"]] = {}


class Value:
    """A dataclass that is stored as its fields alone, and derives all else from them in ``__post_init__``.

    Its name and its fields are part of the model file's format.
    """

    def __init_subclass__(cls) -> None:
        known = VALUES.get(cls.__name__, cls)
        if (known.__module__, known.__qualname__) != (cls.__module__, cls.__qualname__):  # a reload is no clash
            raise TypeError(f"model files already know {known.__module__}.{known.__qualname__} by this class's name")
        VALUES[cls.__name__] = cls

    def stored(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self.stored().values())
