"""Whose scan it is, and how people write an age or a sex."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any

OLDEST = 125
_PER_YEAR = {"y": 1, "m": 12, "w": 365.25 / 7, "d": 365.25}
_UNIT = r"y|yrs?|years?|a|m|mos?|months?|w|wks?|weeks?|d|days?"
_SEXES = {"F": "f female woman women girl w weiblich femme", "M": "m male man men boy männlich homme"}


@dataclass(frozen=True)
class Person:
    """A participant at one session. `age` is in years, and `sex` is "F" or "M"; each is None if it is unknown.

    An age that `is_capped`, such as "89+", is a lower limit. The `date` orders visits, and is never written.
    `problems` are sentences on what was stated of this person but could not be used.
    """

    participant_id: str | None = None
    session_id: str | None = None
    age: float | None = None
    sex: str | None = None
    is_capped: bool = False
    date: datetime | None = None
    problems: tuple[str, ...] = ()

    @property
    def entry(self) -> dict[str, Any]:
        """What a result's record holds of the person."""
        return {name: value for name, value in vars(self).items() if name != "date"} | {"problems": [*self.problems]}


def parse_age(text: str, unit: str = "") -> tuple[float, bool]:
    """The years, and whether they are only a lower limit. A unit in `text` goes before `unit`."""
    found = re.fullmatch(rf"([>≥]?)=? ?\+?(\d+(?:[.,]\d*)?(?:e\+?\d+)?) ?(\+?) ?({_UNIT})?", text.lower())
    unit = (found and found[4]) or unit.lower() or "years"
    if found and re.fullmatch(_UNIT, unit):
        years = float(found[2].replace(",", ".")) / _PER_YEAR.get(unit[0], 1)
        if years <= OLDEST:
            return round(years, 3), bool(found[1] or found[3])
    raise ValueError(f"'{text}' is no age in {unit}")


def parse_sex(text: str) -> str | None:
    """Either "F" or "M", and None for "other". Numbers are refused, since studies code them both ways round."""
    for sex, spellings in _SEXES.items():
        if text.lower() in spellings.split():
            return sex
    if text.lower() in ("o", "other", "d", "diverse", "x", "u", "intersex"):
        return None
    raise ValueError(f"'{text}' is no sex, such as F or M")
