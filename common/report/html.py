"""Fill the templates. Every value is escaped, and a page holds its own styles and pictures."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, FileSystemLoader, StrictUndefined


def render(template: str, **values: Any) -> str:
    """The page as text that UTF-8 can encode, even if a file's name was in another encoding."""
    return _environment().get_template(template).render(values).encode(errors="replace").decode()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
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
