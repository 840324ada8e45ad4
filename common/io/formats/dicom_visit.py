"""What a DICOM header tells of the person and the visit, after all that anonymisers do to it."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from ...core.person import parse_age
from ...core.scan import Visit

_AGENT = "gd|gad[a-z]*|con|contrast[a-z]*|km|ce"
_WITHOUT = re.compile(
    rf"(?<![a-z])((pre|prae|non?|w/?o|without|ohne|vor|sans|sin)[\W_]*({_AGENT}|c)|({_AGENT})[\W_]*pre"
    r"|nativ[a-z]*|pre(?![\W_]*op))(?![a-z])"
)
_WITH = re.compile(rf"(?<![a-z])((post)?({_AGENT})|post(?![\W_]*op)|t1c|c ?\+)(?![a-z])|\+ ?c(?![a-z])")


def visit_of(header: Any) -> Visit:
    date, born = _date(header.get("StudyDate")), _date(header.get("PatientBirthDate"))
    age = None
    with suppress(ValueError):
        age = parse_age(str(header.get("PatientAge", "")))[0] or None
    # The dates are finer than the stated age, but an anonymiser may have shifted one, or set it to a round date.
    if date and born and f"{born:%Y%m%d}" not in ("19700101", "20000101"):
        years = round((date - born).days / 365.25, 1)
        age = years if (0 <= years - age <= 1 and age >= 2 if age else 0 < years < 100) else age
    if date and (time := re.match(r"(\d\d):?(\d\d)", str(header.get("StudyTime", "")))):
        date += timedelta(hours=int(time[1]), minutes=int(time[2]))
    # Protocols that give an agent often state it in every series, so "pre" in the name goes first.
    name, is_without = _WITHOUT.subn(" ", str(header.get("SeriesDescription") or header.get("ProtocolName")).lower())
    has_agent = bool(_WITH.search(name)) or (states_agent(header) and not is_without)
    sex = str(header.get("PatientSex", "")).strip().upper()[:1]
    patient = str(header.get("PatientID") or header.get("PatientName") or "").strip()
    return Visit(age, sex if sex in ("F", "M") else None, has_agent, date, patient)


def states_agent(header: Any) -> bool:
    """Whether the header's own field names a contrast agent that was given."""
    if agents := header.get("ContrastBolusAgentSequence"):
        return any(agent.get("CodeMeaning", "").lower() != "none" for agent in agents)
    return str(header.get("ContrastBolusAgent") or "").strip().lower() not in ("", "no", "none", "n/a", "0")


def _date(value: object) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(re.sub(r"\D", "", str(value)), "%Y%m%d")
    return None
