"""Rendering the HTML templates of this folder."""

from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader


def render(template: str, **values: Any) -> str:
    """Return the page that a template makes of these values, all of which are escaped."""
    environment = Environment(loader=PackageLoader("radpl.report", "."), autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    return environment.get_template(template).render(**values)
