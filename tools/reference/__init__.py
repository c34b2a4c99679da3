"""The pages of the manual that are generated from the code."""

from pathlib import Path

from tools.reference import api, commands

DOCS = Path(__file__).parents[2] / "docs"
PAGES = {"commands.md": commands.page, "api.md": api.page}
