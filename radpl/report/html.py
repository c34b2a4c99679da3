"""The pages' templates, which escape whatever they are given."""

from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader


def render(template: str, **values: Any) -> str:
    environment = Environment(loader=PackageLoader("radpl.report", "."), autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    return environment.get_template(template).render(**values)
