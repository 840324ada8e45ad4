"""Fill the templates. Every value is escaped, and a page holds its own styles and pictures."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, FileSystemLoader, StrictUndefined

_SHARED = Path(__file__).with_name("templates")


def render(template: str | Path, **values: Any) -> str:
    """A shared template by its name, or any other by its absolute path. That may extend and import the shared ones.

    UTF-8 can encode the text, even if a file's name was in another encoding.
    """
    path = _SHARED / template
    return _environment(path.parent).get_template(path.name).render(values).encode(errors="replace").decode()


@cache
def _environment(folder: Path) -> Environment:
    environment = Environment(
        loader=FileSystemLoader([folder, _SHARED]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(data_url=_data_url, link=_link, number=_number)
    return environment


def _data_url(image: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{b64encode(image).decode()}"


def _link(path: str) -> str:
    return quote(path, errors="surrogateescape")


def _number(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    """Thousands are set apart by a narrow space, since a comma is the decimal mark for many readers."""
    if value is None:
        return "–"
    sign = "+" if signed and round(value, decimals) else ""
    return f"{value:{sign}z,.{decimals}f}".replace(",", "\N{NARROW NO-BREAK SPACE}").replace("-", "\N{MINUS SIGN}")
