"""The manual against the code: the generated pages, the docstrings, the help and the links."""

import inspect
import re

import pytest
from click.testing import CliRunner

from flows.cli import radpl
from tools.reference import DOCS, PAGES
from tools.reference.api import public_objects

MARKDOWN = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.mark.parametrize("name", PAGES)
def test_the_reference_is_up_to_date(name):
    assert (DOCS / name).read_text() == PAGES[name](), "run `make reference`"


def public_functions():
    for value in public_objects():
        members = inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else [(value.__name__, value)]
        for name, function in members:
            if not name.startswith("_") and (getattr(function, "__module__", None) or "").startswith("radpl."):
                yield function


def test_public_functions_document_every_argument():
    functions = set(public_functions())
    assert len(functions) > 40
    for function in functions:
        text = inspect.getdoc(function)
        assert text, function.__qualname__
        for name in inspect.signature(function).parameters.keys() - {"self"}:
            assert re.search(rf"\b{name}\b", text), f"{function.__qualname__} does not describe {name}"


@pytest.mark.parametrize("group", [[], ["data"]])
def test_no_summary_is_cut_off_in_a_narrow_terminal(group):
    listed = CliRunner().invoke(radpl, [*group, "--help"], terminal_width=78).output.partition("Commands:")[2]
    assert listed
    assert "..." not in listed


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", MARKDOWN, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
