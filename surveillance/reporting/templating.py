"""The one Jinja set-up, for pages, emails and dossiers."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

OPTIONS: dict[str, Any] = {
    "autoescape": True,
    "undefined": StrictUndefined,
    "trim_blocks": True,
    "lstrip_blocks": True,
}


@cache
def templates_of(package: str) -> Environment:
    return Environment(loader=PackageLoader(package), **OPTIONS)
