"""The start of the `radpl` command. It lies outside the package `flows`, which a user's own of that name can hide."""

import sys
from importlib.util import find_spec


def main() -> None:
    if find_spec("flows.servers") is None:
        rival = sys.modules["flows"].__file__
        sys.exit(f"error: {rival} hides radpl's package `flows`; delete that file, and both folders will import")
    from flows import cli

    cli.main()
