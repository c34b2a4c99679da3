"""Classes that params.yaml or a flag names by their import path."""

from importlib import import_module

from radpl.errors import RadplError


def imported(kind: str, path: str) -> object:
    """Import and return the object that ``package.module.Name`` or ``package.module:Name`` names."""
    module, _, name = path.replace(":", ".").rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise RadplError(f"cannot import the {kind} '{path}': {error}") from error
